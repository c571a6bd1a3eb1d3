// Which signals are plotted. Three phases go together, under a name such as e_abc,
// and a power brings its set point.
const KNOWN = new Set(PANEL.signals);
let chosenSignals = [];
let plottedInverter = null;

function partsOf(name) {
  if (!KNOWN.has(name)) return [..."abc"].map((phase) => name.replace(/abc$/, phase));
  return [name, `${name}_ref`].filter((x) => KNOWN.has(x));
}

function grouped(signals) {
  const among = new Set(signals);
  const names = signals.map((signal) => {
    const group = signal.replace(/_[abc]$/, "_abc").replace(/_ref$/, "");
    const parts = partsOf(group);
    return parts.includes(signal) && parts.every((x) => among.has(x)) ? group : signal;
  });
  return [...new Set(names)];
}

function plot(signals) {
  const wanted = [...new Set(signals)];
  if (wanted.length > PANEL.most_signals) {
    return tell(`The plots take ${PANEL.most_signals} signals. Remove some first.`, "note");
  }
  chosenSignals = wanted;
  byId("chosen").replaceChildren(...grouped(wanted).map((name) => chip(name, name)));
  showOwnSignals();
  nextDrawingAt = 0;
  renewHeld();
}

function chip(name, text) {
  const [button, parts] = [made("button", text, "chip"), partsOf(name)];
  const isOn = parts.every((x) => chosenSignals.includes(x));
  Object.assign(button, { type: "button", ariaPressed: isOn, value: name });
  const others = chosenSignals.filter((x) => !parts.includes(x));
  button.onclick = () => plot(isOn ? others : [...others, ...parts]);
  return button;
}

function showOwnSignals() {
  const names = grouped(chosen.signals);
  byId("own-signals").replaceChildren(...names.map((x) => chip(x, x.replace(/^[^.]+\./, ""))));
  byId("own-signals").parentElement.hidden = !names.length;
}

// The plots go over to another inverter, unless the user has picked among the signals of the two.
function plotInverter(inverter) {
  const before = plottedInverter?.signals ?? [];
  const isOn = (x) => chosenSignals.includes(x);
  if (!before.every(isOn) || inverter.signals.some(isOn)) return;
  plottedInverter = inverter;
  plot([...inverter.signals, ...chosenSignals.filter((x) => !before.includes(x))]);
}

function addSignal(typed) {
  const name = typed.trim().toLowerCase();
  const found = [...grouped(PANEL.signals), ...KNOWN].find((x) => x.toLowerCase() === name);
  if (!found) return tell(`There is no signal "${typed}". The box lists those that there are.`, "note");
  byId("signals").signal.value = "";
  plot([...chosenSignals, ...partsOf(found)]);
}

byId("known-signals").append(...grouped(PANEL.signals).map((name) => new Option(name)));
byId("signals").onsubmit = (event) => {
  event.preventDefault();
  addSignal(event.target.signal.value);
};
// A pick from the list needs no Enter.
byId("signals").signal.oninput = ({ inputType, target }) => {
  if (!inputType || inputType === "insertReplacementText") addSignal(target.value);
};
