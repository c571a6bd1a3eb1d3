const byId = (id) => document.getElementById(id);
const tests = [...document.querySelectorAll(".test")];

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

let library;
function loadLibrary() {
  library ??= unpacked(byId("library").textContent).then((text) => {
    document.head.append(Object.assign(document.createElement("script"), { text }));
  });
  return library;
}

const filled = new Map();
function fill(test) {
  const plot = test.querySelector(".plot");
  async function unpackAndDraw() {
    const { figure, runOut, settings } = JSON.parse(await unpacked(plot.dataset.packed));
    plot.parentElement.querySelector(".settings").textContent = settings;
    if (figure) await loadLibrary().then(() => draw(plot, figure));
    if (runOut) await loadLibrary().then(() => draw(plot.parentElement.querySelector(".run-out"), runOut));
  }
  if (plot && !filled.has(test)) filled.set(test, unpackAndDraw());
  return filled.get(test);
}
for (const test of tests) test.ontoggle = () => test.open && fill(test);

function applyFilter() {
  const words = byId("words").value.toLowerCase().split(/\s+/);
  for (const test of tests) {
    const parts = test.querySelectorAll(":scope > summary, li, .note, .checks td:nth-child(2)");
    const text = [...parts].map((part) => part.textContent).join(" ").toLowerCase();
    const wanted = [test.dataset.verdict, ""].includes(byId("verdict").value);
    test.hidden = !wanted || !words.every((word) => text.includes(word));
  }
  const shown = tests.filter((test) => !test.hidden).length;
  byId("shown").textContent = shown < tests.length ? `The filter shows ${shown} of ${tests.length} tests.` : "";
}
byId("words").oninput = byId("verdict").onchange = applyFilter;
byId("filter").onsubmit = (event) => event.preventDefault();

// A failure stays above every pass, even where its checks all held.
byId("order").onchange = ({ target }) => {
  const failed = (test) => test.dataset.verdict === "fail";
  const key = (test) => Number(test.dataset[target.value]);
  byId("tests").append(...tests.sort((a, b) => failed(b) - failed(a) || key(a) - key(b)));
};

function followLink() {
  const test = byId(location.hash.slice(1));
  if (!tests.includes(test)) return;
  Object.assign(test, { hidden: false, open: true }).scrollIntoView();
}
addEventListener("hashchange", followLink);
followLink();

// On paper the list comes first. The failures, and any test that is open, follow it.
const failures = () => tests.filter((test) => test.dataset.verdict === "fail" && !test.hidden);
const moved = new Map();
addEventListener("beforeprint", () => {
  for (const test of new Set([...failures(), ...tests.filter((test) => test.open && !test.hidden)])) {
    const inside = test.querySelector(".inside");
    if (inside) moved.set(test, byId("appendix").appendChild(inside));
  }
  byId("appendix").hidden = !moved.size;
}, { capture: true });
addEventListener("afterprint", () => {
  for (const [test, inside] of moved) test.append(inside);
  moved.clear();
  byId("appendix").hidden = true;
}, { capture: true });

// Plots must be unpacked before they can be printed, which takes a moment.
byId("print").onclick = async () => {
  for (const test of failures()) {
    test.open = true;
    await fill(test);
  }
  print();
};
