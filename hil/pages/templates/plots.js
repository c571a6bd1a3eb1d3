{% include "curves.js" %}

// A figure's values are in per unit. Each trace's `meta` and the figure's `si` say how to convert.
const figures = new Map(); // of each plot. One that lies in the page as JSON is read when it is needed
const views = new Map(); // what the reader has zoomed to, in per unit, and which curves are hidden
const PAPER = { width: 700, height: 900, zoom: 0.7 }; // the room on a page, in CSS pixels

function layoutOf(figure, inSi) {
  const layout = structuredClone(figure.layout);
  if (!inSi) return layout;
  for (const [name, { title, factor }] of Object.entries(figure.si)) {
    layout[name].title.text = title;
    const options = layout[name].autorangeoptions;
    options.include = options.include.map((y) => y * factor);
  }
  for (const label of layout.annotations) label.text = label.name ?? label.text;
  return layout;
}

const axesOf = (layout) => Object.keys(layout).filter((name) => /^[xy]axis/.test(name));
const factorOf = (figure, axis, inSi) => (inSi && figure.si[axis]?.factor) || 1;

function rememberView(plot) {
  if (!plot.layout) return;
  const ranges = axesOf(plot.layout).filter((name) => plot.layout[name].autorange === false).map((name) => {
    const factor = factorOf(figures.get(plot), name, plot.inSi);
    return [name, plot.layout[name].range.map((x) => x / factor)];
  });
  views.set(plot, { ranges, visible: plot.data.map((trace) => trace.visible) });
}

function draw(plot, printed = false) {
  figures.set(plot, figures.get(plot) ?? JSON.parse(plot.nextElementSibling.textContent));
  rememberView(plot);
  const figure = figures.get(plot);
  const inSi = (plot.inSi = Boolean(figure.si) && document.body.classList.contains("in-si"));
  const [data, layout] = [tracesOf(figure, inSi), layoutOf(figure, inSi)];
  const { ranges = [], visible = [] } = views.get(plot) ?? {};
  for (const [name, range] of ranges) {
    layout[name] = { ...layout[name], range: range.map((x) => x * factorOf(figure, name, inSi)), autorange: false };
  }
  visible.forEach((shown, n) => shown && (data[n].visible = shown));
  const zoom = printed ? Math.min(PAPER.zoom, (plot.dataset.room ?? PAPER.height) / layout.height) : 1;
  if (printed) Object.assign(layout, { width: PAPER.width / zoom, updatemenus: [] });
  if (printed) layout.font.size *= Math.min(PAPER.zoom / zoom, 1.25);
  plot.style.zoom = 1; // plotly measures its text as it draws
  plot.style.height = `${layout.height}px`;
  // A redrawn plot begins zoomed, so a double click must not go back to how it began.
  const options = { responsive: !printed, displaylogo: false, showSendToCloud: false };
  if (figure.si) options.doubleClick = "autosize";
  Plotly.newPlot(plot, data, layout, { ...options, modeBarButtonsToRemove: ["select2d", "lasso2d", ...(figure.si ? ["resetScale2d"] : [])] });
  plot.style.zoom = zoom;
  plot.dispatchEvent(new Event("drawn"));
}

// A plot is drawn when it comes near the window, so a page opens quickly.
const plots = new Set();
const nearby = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    nearby.unobserve(target);
    draw(target);
  }
}, { rootMargin: "1500px" });
function show(plot, figure) {
  figures.set(plot, figure);
  plots.add(plot);
  nearby.observe(plot);
}
document.querySelectorAll(".plot:has(+ script[type='application/json'])").forEach((plot) => show(plot));

function redraw() {
  for (const plot of plots) {
    const { top, bottom } = plot.getBoundingClientRect();
    nearby.unobserve(plot);
    if (plot.layout && plot.checkVisibility() && bottom > -1500 && top < innerHeight + 1500) draw(plot);
    else nearby.observe(plot);
  }
}

const paper = new EventTarget(); // a page lays itself out on these events, before its plots are drawn
addEventListener("beforeprint", () => {
  paper.dispatchEvent(new Event("enter"));
  for (const folded of document.querySelectorAll("details.printed")) folded.open = true;
  for (const plot of plots) if (plot.checkVisibility()) draw(plot, true);
});
addEventListener("afterprint", () => {
  paper.dispatchEvent(new Event("leave"));
  redraw();
});

for (const choice of document.querySelectorAll("#units input")) {
  choice.checked = choice.value === (location.hash === "#si" ? "si" : "pu");
  choice.onchange = () => {
    document.body.classList.toggle("in-si", choice.value === "si");
    redraw();
  };
  if (choice.checked) choice.onchange();
}
