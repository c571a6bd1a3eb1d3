// The link to the bench: asking for its data again and again, and sending commands.
const byId = (id) => document.getElementById(id);
const TOKEN = byId("controls").dataset.token;
const VIEWER = Math.random().toString(36).slice(2);
const bench = { data: null, measuredAt: performance.now(), answers: true, stopsUnderWay: 0 };

// Whatever a user has named goes into the page only as text.
function made(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

async function get(path, query = {}) {
  const url = `${path}?${new URLSearchParams(query)}`;
  const reply = await fetch(url, { signal: AbortSignal.timeout(10000) });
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

let lastRequest;
// Unless the bench refuses it, a `doubt` is shown in place of "Sent."
async function send(request, doubt) {
  lastRequest = request;
  tell("Sending…", "hint");
  const problem = (await problemWith(post(request, TOKEN))) ?? doubt;
  if (request === lastRequest) tell(problem ?? "Sent.", problem ? "note" : "hint");
}

async function problemWith(posted) {
  try {
    return (await (await posted).json()).error;
  } catch {
    return bench.data?.ended || "The bench does not answer. The command may not have arrived.";
  }
}

// A stop also reaches a bench that was started again since this page was loaded.
async function stopAll() {
  const request = (lastRequest = { command: "stop" });
  const again = async (reply) =>
    reply.status === 403 ? post(request, (await get("/data", { brief: "" })).token) : reply;
  tell("Sending…", "hint");
  bench.stopsUnderWay += 1;
  const problem = await problemWith(post(request, TOKEN).then(again));
  bench.stopsUnderWay -= 1;
  if (problem && PANEL.emulated && problem === bench.data?.ended) {
    tell(problem, "hint");
  } else if (problem) {
    tell(`The stop failed. ${problem}`, "failed-stop");
    byId("message").scrollIntoView({ block: "nearest" });
  } else if (request === lastRequest) {
    tell("Sent.", "hint");
  }
}
byId("stop").onclick = stopAll;

// Another bench has taken the port, perhaps with other inverters and other controls.
let reloadedAt = -Infinity;
function reload() {
  if (performance.now() < reloadedAt + 5000) return; // it is still loading
  reloadedAt = performance.now();
  location.reload();
}

// Drawing gets only a share of the time, so a slow browser sees fewer pictures, but fresh states.
const DRAWING_SHARE = 0.25;
let nextDrawingAt = 0; // it is 0 whenever the plots are not those that are wanted
async function refresh() {
  const askedAt = performance.now();
  const draws = askedAt >= nextDrawingAt && !view.held;
  const query = { signals: chosenSignals, viewer: VIEWER, ...(!draws && { brief: "" }) };
  if (draws) nextDrawingAt = askedAt;
  const data = await get("/data", query).catch(() => null);
  bench.answers = data?.token === TOKEN;
  if (data && !bench.answers && !bench.stopsUnderWay) reload();
  try {
    if (bench.answers) {
      Object.assign(bench, { data, measuredAt: askedAt - 1000 * data.age_s });
      for (const show of [showSite, showControls, showJournal]) show(data);
    }
    showStatus();
    if (bench.answers && "rolling" in data) {
      const began = performance.now();
      showLive(data);
      if (nextDrawingAt) nextDrawingAt = began + (performance.now() - began) / DRAWING_SHARE;
    }
  } finally {
    setTimeout(refresh, 150);
  }
}
