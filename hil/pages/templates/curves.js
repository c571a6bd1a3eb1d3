// A figure's packed curves become plotly's traces: a line through the samples, and a band elsewhere.
// See packing.py and resolution.py.
const bytesOf = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));

function inSteps({ at, count, size, low, step }, content) {
  const values = new Array(count);
  for (let n = 0, slope = 0, steps = 0; n < count; n++) {
    let unsigned = 0;
    for (let k = size - 1; k >= 0; k--) unsigned = 256 * unsigned + content[at + k * count + n];
    slope += unsigned % 2 ? -(unsigned + 1) / 2 : unsigned / 2;
    steps += slope;
    values[n] = steps ? low + (steps - 1) * step : null;
  }
  return values;
}

function numbers(given, figure) {
  if (Array.isArray(given)) return given;
  if ("time" in given) return numbers(figure.times[given.time], figure);
  if ("step" in given) return inSteps(given, figure.content);
  const values = new (given.dtype === "f4" ? Float32Array : Float64Array)(bytesOf(given.bdata).buffer);
  return Array.from(values, (x) => (Number.isFinite(x) ? x : null));
}

// Each unbroken part is one shape: along the highs in steps, and back along the lows.
function bandTrace(line, edges, low, high) {
  const [x, y, customdata] = [[], [], []];
  const add = (time, value, n) => (x.push(time), y.push(value), customdata.push([low[n], high[n]]));
  const has = (n) => n < low.length && low[n] !== null && high[n] !== null;
  for (let first = 0, end = 0; first < low.length; first = ++end) {
    for (; has(end); end++) add(edges[end], high[end], end);
    if (end === first) continue;
    add(edges[end], high[end - 1], end - 1);
    for (let n = end - 1; n >= first; n--) add(edges[n + 1], low[n], n);
    add(edges[first], low[first], first);
    add(null, null, first);
  }
  const colour = (line.line ?? line.marker).color;
  return {
    ...line, x, y, customdata,
    mode: "lines",
    line: { color: colour, width: 1, shape: "hv" },
    fill: "toself",
    fillcolor: `${colour}55`,
    showlegend: false,
    hoveron: "points",
    hovertemplate: "%{customdata[0]:.5~g} to %{customdata[1]:.5~g}",
  };
}

function tracesOf(figure, inSi) {
  const [lines, bands] = [[], []];
  figure.data.forEach(({ band, ...given }, n) => {
    const trace = structuredClone(given);
    lines.push(trace);
    if (!trace.meta) return;
    const factor = inSi ? trace.meta.factor : 1;
    const scaled = (values) => numbers(values, figure).map((y) => (y === null ? null : y * factor));
    Object.assign(trace, { x: numbers(trace.x, figure), y: scaled(trace.y) });
    if (inSi) trace.text = trace.meta.text;
    if (!band) return;
    if (!trace.x.length) Object.assign(trace, { x: [null], y: [null] }); // so that it has a legend
    trace.legendgroup = String(n);
    bands.push(bandTrace(trace, numbers(band.edges, figure), scaled(band.low), scaled(band.high)));
  });
  return [...lines, ...bands];
}
