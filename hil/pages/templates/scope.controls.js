// The controls of the chosen thing, of the grid and of the trigger.
const box = (name) => document.querySelector(`#controls [name=${name}]`);
const SET_POINTS = ["p_ref", "q_ref"].map(box);
const OF_A_THING = [...SET_POINTS, ...["value", "load_kw", "load_kvar"].map(box)];
const FOLLOWING = [...OF_A_THING, box("trigger_level")];
const READINGS = { p: "P", q: "Q", e_mag: "V", i_mag: "I" };

const inverterIn = (data) =>
  chosen.kind === "inverter" ? data?.inverters.find((x) => x.name === chosen.name) : undefined;

// A box follows the value in force, unless the user has typed in it and not yet sent that.
const edited = (box) => "typed" in box.dataset || box.value !== (box.dataset.inForce ?? "");

function follow(box, value) {
  const text = typeof value === "number" ? String(Number(value.toPrecision(6))) : "";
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

// What was typed for one thing is not kept for another.
function offerControls() {
  const { kind, commands = [], parameters = [] } = chosen;
  for (const part of document.querySelectorAll("[data-for]")) {
    part.hidden = !part.dataset.for.split(" ").includes(kind);
  }
  const several = PANEL.things.filter((x) => x.kind === "inverter").length > 1;
  for (const button of document.querySelectorAll("[data-command]")) {
    const command = button.dataset.command;
    button.hidden = !commands.includes(command) || (command === "stop" && !several);
  }
  byId("parameter").hidden = !parameters.length;
  box("parameter").replaceChildren(...parameters.map((x) => new Option(x.name, x.name)));
  OF_A_THING.forEach(revert);
  if (bench.data) showControls(bench.data);
}

function showControls(data) {
  const [inverter, values] = [inverterIn(data), data.site?.[keyOf(chosen)]];
  follow(box("trigger_level"), data.trigger_level);
  for (const name of ["load_kw", "load_kvar"]) follow(box(name), values?.[name]);
  byId("open").disabled = !values?.closed;
  byId("close").disabled = Boolean(values?.closed);
  if (!inverter) return setText(byId("latest"), values?.lines.join("   ") ?? "");

  const readings = Object.entries(READINGS).filter(([name]) => name in inverter);
  const each = readings.map(([name, symbol]) => `${symbol} ${inverter[name].toFixed(3)}`);
  const inPerUnit = each.length ? `${each.join("  ").replaceAll("-0.000", "0.000")} pu   ` : "";
  const frequency = "frequency_hz" in inverter ? `${inverter.frequency_hz.toFixed(3)} Hz` : "";
  setText(byId("latest"), inPerUnit + frequency);
  setText(byId("fault"), inverter.fault);
  showSetPoints(data, inverter);
  const parameter = chosen.parameters?.[box("parameter").selectedIndex];
  follow(box("value"), inverter.parameters?.[parameter?.name] ?? parameter?.value);
  setText(byId("parameter-unit"), parameter?.unit ?? "");
}

function showSetPoints(data, inverter) {
  for (const box of SET_POINTS) {
    box.disabled = !data.set_points.includes(box.name);
    follow(box, box.name in inverter ? Number(inverter[box.name].toFixed(4)) : undefined);
  }
  const known = SET_POINTS.filter((box) => box.name in inverter).map((box) => {
    const inSi = inverter[box.name] * inverter.rating_va;
    const [size, prefix] = [[1e6, "M"], [1e3, "k"]].find(([x]) => inverter.rating_va >= 5 * x) ?? [1, ""];
    return `${Number((inSi / size).toPrecision(4))} ${prefix}${box.dataset.unit}`;
  });
  setText(byId("in-force"), `In force: ${known.join(", ") || "not known"}`);
}

// What each form is for, beside its own boxes.
const TARGETS = { "set-points": "inverter", parameter: "inverter", "short-circuit": "fault_bus", load: "load" };

function submit(form) {
  let sent = [...form.querySelectorAll("[name]:enabled")];
  if (form.id === "set-points") sent = sent.filter(sent.some(edited) ? edited : (x) => x.value);
  const target = form.id in TARGETS ? [[TARGETS[form.id], chosen.name]] : [];
  send(Object.fromEntries([...target, ...sent.map((x) => [x.name, x.value])]));
  FOLLOWING.filter((x) => x.form === form).forEach(revert);
}

for (const form of document.querySelectorAll("#controls form")) {
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(form);
  };
}
for (const box of FOLLOWING) {
  box.oninput = () => void (box.dataset.typed = "");
  box.onkeydown = (event) => void (event.key === "Escape" && revert(box));
}
box("parameter").onchange = () => {
  revert(box("value"));
  if (bench.data) showControls(bench.data);
};
for (const button of document.querySelectorAll("[data-command]")) {
  button.onclick = () => {
    const command = button.dataset.command;
    const isIdle = command === "start" && inverterIn(bench.data)?.state === "tripped";
    const doubt = "Start does nothing while the inverter is tripped. Press Reset first.";
    send({ inverter: chosen.name, command }, isIdle ? doubt : undefined);
  };
}
for (const button of document.querySelectorAll("[data-closed]")) {
  const breaker = () => (chosen.kind === "grid" ? "" : chosen.name);
  button.onclick = () => send({ breaker: breaker(), closed: Boolean(button.dataset.closed) });
}
