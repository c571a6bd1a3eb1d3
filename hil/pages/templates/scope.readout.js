// The table beside the plots: each signal at the cursors, and its extremes.

function valueAt(times, values, time) {
  if (time < times[0] || time > times.at(-1)) return NaN;
  const after = times.findIndex((x) => x >= time);
  return values[after > 0 && time - times[after - 1] < times[after] - time ? after - 1 : after];
}

// A curve goes through both extremes of each of its intervals, so these are the samples' own.
function extremes(times, values, [from, to]) {
  const within = values.filter((x, n) => times[n] >= from && times[n] <= to && !Number.isNaN(x));
  return [Math.min(...within), Math.max(...within)];
}

function figureText(x) {
  if (!Number.isFinite(x)) return "–";
  const size = Math.abs(x);
  return size >= 1e6 ? x.toExponential(2) : x.toFixed(size < 10 ? 4 : size < 1000 ? 3 : 1);
}

function showReadout() {
  const [a, b] = view.cursors;
  const placed = a !== undefined;
  const between = b !== undefined && [Math.min(a, b), Math.max(a, b)];
  const span = between || view.range || [-Infinity, Infinity];
  const curves = PLOTS.flatMap((id) => view.figures[id]?.data ?? []);
  const rows = curves.map(({ name, x, y }) => {
    const [times, values] = [unpacked(x), unpacked(y)];
    const [atA, atB] = [a, b].map((time) => valueAt(times, values, time));
    const read = placed ? [atA, atB, atB - atA] : [values.at(-1)];
    return [name, ...[...read, ...extremes(times, values, span)].map(figureText)];
  });
  const times = [a, b, b - a].map((x) => (Number.isFinite(x) ? x.toFixed(4) : "–"));
  if (placed) rows.unshift(["time_s", ...times, "", ""]);
  const heading = [between ? "A to B" : "In view", ...(placed ? ["A", "B", "B − A"] : ["Last"])];
  const table = byId("cursors");
  table.replaceChildren();
  for (const [n, texts] of curves.length ? [[...heading, "Min", "Max"], ...rows].entries() : []) {
    table.insertRow().append(...texts.map((text) => made(n ? "td" : "th", text)));
  }
}
