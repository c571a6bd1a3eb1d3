// The plots: live or held, with zoom and two cursors.
const PLOTS = ["rolling", "waves"];
const OPTIONS = { displayModeBar: false, doubleClick: false, showTips: false };
const TIME_AXIS = { ticksuffix: " s", nticks: 5, tickangle: 0, zeroline: false };
const view = {
  live: {},
  figures: {},
  held: null, // a new object for each hold, so that a late answer for an earlier one is dropped
  range: null, // of time, if the user has zoomed in
  cursors: [],
};
const opened = new Map(); // the captures that have been shown, for when the bench is gone

function showLive({ rolling, waves }) {
  view.live = { rolling, waves };
  if (!view.held) showFigures(view.live);
}

function showFigures(figures) {
  view.figures = figures;
  draw();
}

function hold(held) {
  Object.assign(view, { held, range: null, cursors: [] });
  document.body.classList.toggle("held", Boolean(held));
  byId("pause").textContent = held ? "Resume" : "Pause";
  byId("showing").textContent = held?.label ?? "Live";
  byId("showing").className = "";
}

// Replace the figures by finer ones, of the signals and the time that are wanted now.
// Return whether the bench still has them.
async function showHeld(ready) {
  const { held, range } = view;
  const asked = (held.asked = {});
  const query = { signals: chosenSignals, ...(range && { from_s: range[0], to_s: range[1] }) };
  const [figures] = await Promise.all([get(`/held/${held.name}`, query).catch(() => null), ready]);
  if (figures?.token !== TOKEN) return false;
  held.name = figures.name;
  if (!range) held.whole = figures;
  if (!range && held.capture) opened.set(held.capture.number, figures);
  if (view.held === held && held.asked === asked) showFigures(figures);
  return true;
}

async function showCapture(capture) {
  const part = capture.whole ? "" : `, its first ${(capture.until_s - capture.time_s).toFixed(0)} s`;
  const label = `${capture.label} at ${capture.time_s.toFixed(3)} s${part}`;
  const held = { name: capture.number, label, capture, whole: opened.get(capture.number) };
  hold(held);
  showFigures(held.whole ?? {}); // nothing else may stand under its label
  await showHeld();
  if (!held.whole && view.held === held) {
    byId("showing").textContent = `${label} is no longer available`;
    byId("showing").className = "gone";
  }
}

function draw() {
  const panels = new Set(view.figures.waves?.data.map((curve) => curve.yaxis)).size;
  byId("plots").classList.toggle("has-waves", panels > 0);
  byId("plots").style.setProperty("--waves", `${Math.max(panels, 1.5)}fr`);
  for (const id of PLOTS) {
    if (view.figures[id]) drawPlot(byId(id), structuredClone(view.figures[id]));
    else if (byId(id).data) Plotly.purge(id);
  }
  showReadout();
}

function drawPlot(plot, { data, layout }) {
  const first = !plot.data;
  const times = unpacked(data[0].x);
  const range = view.range ?? [times[0], times.at(-1)];
  const marks = [
    ["▼", view.held?.capture?.time_s, "#cf222e"],
    ...view.cursors.map((time, n) => ["AB"[n], time, "#1f2328"]),
  ].filter(([, time]) => time >= range[0] && time <= range[1]);
  layout.shapes = marks.map(([text, time, color]) => ({
    type: "line", x0: time, x1: time, y0: 0, y1: 1, yref: "paper",
    line: { color, width: 1, dash: "dash" },
    label: { text, textposition: "end", textangle: 0, yanchor: "bottom", font: { color } },
  }));
  for (const [key, axis] of Object.entries(layout).filter(([key]) => key.startsWith("yaxis"))) {
    layout[key] = { ...axis, fixedrange: true, nticks: 5, hoverformat: ".4f" };
  }
  Object.assign(layout, {
    xaxis: { ...TIME_AXIS, anchor: layout.xaxis.anchor, range: [...range] },
    width: plot.clientWidth, height: plot.clientHeight, margin: { l: 62, r: 14, t: 14, b: 22 },
    font: { ...layout.font, size: 11 }, hovermode: "x", showlegend: true,
  });
  Plotly.react(plot, data, layout, OPTIONS);
  if (!first) return;
  plot.on("plotly_click", (event) => placeCursor(event.points[0].x));
  plot.on("plotly_relayout", ({ "xaxis.range[0]": from, "xaxis.range[1]": to }) => {
    if (from < to) setTimeout(zoom, 0, [from, to]);
  });
}

function unpacked({ dtype, bdata }) {
  const bytes = Uint8Array.from(atob(bdata), (letter) => letter.charCodeAt(0));
  return new (dtype === "f8" ? Float64Array : Float32Array)(bytes.buffer);
}

function placeCursor(time) {
  view.cursors = view.cursors.length === 1 ? [...view.cursors, time] : [time];
  draw();
}

function zoom(range) {
  if (!view.held) return;
  view.range = range;
  showFigures((!range && view.held.whole) || view.figures);
  renewHeld();
}

// A pause gets its name with the bench's first answer, so whatever else is asked of it waits.
async function renewHeld() {
  const held = view.held;
  await held?.named;
  if (held && held === view.held) showHeld();
}

function pause(ready) {
  hold({ name: "now", label: "Paused", whole: view.figures });
  view.held.named = showHeld(ready);
}

byId("pause").onclick = () => {
  if (!view.held) return pause();
  hold(null);
  nextDrawingAt = 0;
  showFigures(view.live);
};
byId("unzoom").onclick = () => zoom(null);
byId("clear-cursors").onclick = () => {
  view.cursors = [];
  draw();
};
new ResizeObserver(() => requestAnimationFrame(draw)).observe(byId("rolling"));

// A press in a live plot pauses it. Its finer figures are drawn only once the drag is over.
function pauseUnderPointer() {
  if (view.held) return;
  pause(new Promise((done) => addEventListener("pointerup", () => setTimeout(done), { once: true })));
}
for (const id of PLOTS) byId(id).addEventListener("pointerdown", pauseUnderPointer);
