// The status and the controls.
const SET_POINTS = [...byId("set-points").querySelectorAll("input")];
const BOXES = [...SET_POINTS, byId("trigger").trigger_level];
const TOKEN = byId("controls").dataset.token;
const bench = { data: null, measuredAt: performance.now(), answers: true, stopsUnderWay: 0 };
const chosen = () => bench.data?.inverters[byId("inverter").selectedIndex];

async function get(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

function tell(text, kind) {
  byId("message").textContent = text;
  byId("message").className = kind;
}

function post(request, token) {
  const headers = { "X-Scope-Token": token };
  return fetch("/command", { method: "POST", headers, body: JSON.stringify(request) });
}

// A stop also reaches a bench that was started again since this page was loaded.
async function postStop(request) {
  bench.stopsUnderWay += 1;
  try {
    const reply = await post(request, TOKEN);
    return reply.status === 403 ? await post(request, (await get("/data")).token) : reply;
  } finally {
    bench.stopsUnderWay -= 1;
  }
}

let lastRequest;
async function send(request) {
  let problem;
  lastRequest = request;
  tell("Sending…", "hint");
  try {
    const inverter = byId("inverter").value;
    const stop = request.command === "stop";
    const reply = await (stop ? postStop(request) : post({ inverter, ...request }, TOKEN));
    problem = (await reply.json()).error;
  } catch {
    problem = "The bench does not answer. The command may not have arrived.";
  }
  if (request.command === "start" && chosen()?.state === "tripped") {
    problem ??= "Start does nothing while the inverter is tripped. Press Reset first.";
  }
  if (problem && request.command === "stop") {
    tell(`The stop failed. ${problem}`, "failed-stop");
    byId("message").scrollIntoView({ block: "center" });
  } else if (request === lastRequest) {
    tell(problem ?? "Sent.", problem ? "note" : "hint");
  }
}

// A box follows the value in force, unless the user has typed in it and not yet sent that.
const edited = (box) => "typed" in box.dataset || box.value !== (box.dataset.inForce ?? "");

function follow(box, value) {
  const text = value === undefined ? "" : String(Number(value.toFixed(4)));
  if (!edited(box) && box.value !== text) {
    // What is about to be typed over must stay selected, or the new digits would be added to it.
    const selected = box.selectionStart === 0 && box.selectionEnd === box.value.length;
    box.value = text;
    if (selected && box === document.activeElement) box.select();
  }
  box.dataset.inForce = text;
  box.classList.toggle("edited", edited(box));
}

function revert(box) {
  box.value = box.dataset.inForce ?? "";
  delete box.dataset.typed;
}

for (const box of BOXES) {
  box.oninput = () => void (box.dataset.typed = "");
  box.onkeydown = (event) => void (event.key === "Escape" && revert(box));
}
for (const button of document.querySelectorAll("[data-command]")) {
  button.onclick = () => send({ command: button.dataset.command });
}
for (const form of document.forms) {
  form.onsubmit = (event) => {
    event.preventDefault();
    const boxes = [...form.querySelectorAll("input:enabled")];
    const changed = boxes.filter((box) => !BOXES.includes(box) || edited(box));
    const sent = changed.length ? changed : boxes.filter((box) => box.value !== "");
    send(Object.fromEntries(sent.map((box) => [box.name, box.value])));
    BOXES.filter((box) => box.form === form).forEach(revert);
  };
}

// What was typed for one inverter is not kept for another.
byId("inverter").onchange = () => {
  SET_POINTS.forEach(revert);
  if (bench.data) showSetPoints(bench.data);
};

function showSetPoints(data) {
  const inverter = chosen();
  for (const box of SET_POINTS) {
    box.disabled = !data.set_points.includes(box.name);
    follow(box, inverter[box.name]);
  }
  const known = SET_POINTS.filter((box) => box.name in inverter).map((box) => {
    const inSi = Number((inverter[box.name] * inverter.rating_va).toPrecision(5));
    return `${box.dataset.inForce} pu (${inSi} ${box.dataset.unit})`;
  });
  byId("in-force").textContent = `In force: ${known.join(", ") || "not known"}`;
}

function showCaptures(data) {
  follow(byId("trigger").trigger_level, data.trigger_level);
  for (const kind of ["trip", "sag"].filter((kind) => kind in data.captures)) {
    const [button, time] = [document.querySelector(`[data-capture=${kind}]`), data.captures[kind]];
    const text = `${button.dataset.label} at ${time.toFixed(3)} s`;
    if (button.textContent === text) continue;
    button.textContent = text;
    button.disabled = false;
    if (byId("hold").checked) {
      byId("hold").checked = false;
      showCapture(button);
    }
  }
}

function show(data) {
  for (const id of ["fault", "missed"]) byId(id).textContent = data[id];
  const whose = data.inverters.length > 1 ? `${data.inverters[0].name}, as plotted: ` : "";
  byId("latest").textContent = whose + ["p", "q", "e_mag", "i_mag", "frequency_hz"]
    .filter((name) => name in data.latest)
    .map((name) => `${name} ${data.latest[name].toFixed(3)}`)
    .join(", ");
  showSetPoints(data);
  showCaptures(data);
  showLive(data);
}

// It runs on a timer of its own, because a bench that is frozen gives no error to wait for.
function showAge() {
  const { data, answers } = bench;
  const age = (performance.now() - bench.measuredAt) / 1000;
  const stale = !answers || age > (data?.stale_after_s ?? 1);
  const states = data?.inverters.map((x) => x.state) ?? [];
  document.body.classList.toggle("stale", stale);
  byId("stale").hidden = !stale;
  byId("stale").textContent =
    `OLD DATA: nothing new for ${age.toFixed(1)} s. The inverter may be running.`;
  const doubt = answers ? "not known" : "no connection to the bench";
  byId("state").textContent = stale ? doubt : (data?.state ?? "connecting");
  const colour = states.includes("tripped") ? "fail" : states.includes("running") ? "pass" : "";
  byId("status").className = stale ? "" : colour;
}

// Another bench has taken the port, perhaps with other inverters and other controls.
let reloadedAt = -Infinity;
function reload() {
  if (performance.now() < reloadedAt + 5000) return; // it is still loading
  reloadedAt = performance.now();
  location.reload();
}

// The next request waits for the last drawing, so a slow browser only sees fewer pictures.
async function refresh() {
  const askedAt = performance.now();
  const data = await get("/data").catch(() => null);
  bench.answers = data?.token === TOKEN;
  if (data && !bench.answers && !bench.stopsUnderWay) reload();
  try {
    if (bench.answers) {
      Object.assign(bench, { data, measuredAt: askedAt - 1000 * data.age_s });
      show(data);
    }
    showAge();
  } finally {
    setTimeout(refresh, 100);
  }
}
setInterval(showAge, 100);
refresh();
