// A test's plots, settings and further checks are unpacked when it is opened.
const byId = (id) => document.getElementById(id);
const tests = [...document.querySelectorAll(".test")];
const packedPlots = JSON.parse(byId("plots").textContent);
const insides = [...document.querySelectorAll(".inside")]; // in the order of those
const textOf = (bytes) => new TextDecoder().decode(bytes);

async function unpacked(text) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

let library;
function loadLibrary() {
  library ??= unpacked(byId("library").textContent).then((bytes) => {
    document.head.append(Object.assign(document.createElement("script"), { text: textOf(bytes) }));
  });
  return library;
}

async function addPlots(test, inside) {
  const [place, packed] = [inside.querySelector(".figures"), packedPlots[insides.indexOf(inside)]];
  if (!packed) return place.append(byId("no-room").content.cloneNode(true));
  const [bytes] = await Promise.all([unpacked(packed), loadLibrary()]);
  const end = bytes.indexOf(0);
  for (const [kind, figure] of JSON.parse(textOf(bytes.subarray(0, end)))) {
    const frame = byId(`${kind}-figure`).content.firstElementChild.cloneNode(true);
    frame.querySelector("b").prepend(test.querySelector(".name b").textContent);
    frame.querySelector(".plot").style.height = `${figure.layout.height}px`;
    show(place.appendChild(frame).querySelector(".plot"), { ...figure, content: bytes.subarray(end + 1) });
  }
}

const filled = new Map();
function fill(test) {
  const inside = test.querySelector(".inside");
  async function unpack() {
    const [checks, settings] = JSON.parse(textOf(await unpacked(inside.dataset.packed)));
    inside.querySelector(".further").innerHTML = checks; // the bench has escaped all text in it
    inside.querySelector(".settings").textContent = settings;
    await addPlots(test, inside);
  }
  if (inside && !filled.has(test)) filled.set(test, unpack());
  return filled.get(test);
}
for (const test of tests) test.ontoggle = () => test.open && fill(test);

function openTest(hash) {
  const test = byId(hash.slice(1));
  if (tests.includes(test)) Object.assign(test, { hidden: false, open: true }).scrollIntoView();
}
addEventListener("hashchange", () => openTest(location.hash));
addEventListener("click", ({ target }) => openTest(target.closest("a")?.getAttribute("href") ?? ""));
openTest(location.hash);
