// The one-line diagram with its values, and which thing in it is chosen.
const keyOf = (thing) => `${thing.kind}:${thing.name}`;
const THINGS = new Map(PANEL.things.map((thing) => [keyOf(thing), thing]));
const DRAWN = [...document.querySelectorAll("[data-thing]")];
let chosen;

function choose(thing) {
  chosen = thing;
  byId("thing").value = keyOf(thing);
  for (const drawn of DRAWN) drawn.classList.toggle("chosen", drawn.dataset.thing === keyOf(thing));
  if (thing.kind === "inverter") plotInverter(thing);
  showOwnSignals();
  offerControls();
}

function showSite(data) {
  const states = new Map(data.inverters.map((x) => [`inverter:${x.name}`, x.state]));
  for (const drawn of DRAWN) {
    const { lines = [], closed, dead, faulted } = data.site[drawn.dataset.thing] ?? {};
    drawn.querySelectorAll(".value").forEach((text, n) => setText(text, lines[n] ?? ""));
    drawn.classList.toggle("dead", Boolean(dead));
    drawn.classList.toggle("faulted", Boolean(faulted));
    drawn.querySelector("rect.solid, rect.open")?.setAttribute("class", closed ? "solid" : "open");
    const [state, text] = [states.get(drawn.dataset.thing), drawn.querySelector(".state")];
    if (!text) continue;
    setText(text, state);
    text.setAttribute("class", `state ${stateClass(state)}`);
  }
}

function bringIntoView() {
  document.querySelector("#one-line .chosen")?.scrollIntoView({ block: "center", inline: "center" });
}

for (const kind of new Set(PANEL.things.map((thing) => thing.kind))) {
  const own = PANEL.things.filter((thing) => thing.kind === kind);
  const title = (thing) => (kind === "grid" ? "grid" : `${kind} ${thing.name}`);
  byId("thing").append(...own.map((thing) => new Option(title(thing), keyOf(thing))));
}
byId("thing").onchange = () => {
  choose(THINGS.get(byId("thing").value));
  bringIntoView();
};
for (const drawn of DRAWN) drawn.onclick = () => choose(THINGS.get(drawn.dataset.thing));
byId("enlarge")?.addEventListener("click", ({ target }) => {
  target.textContent = document.body.classList.toggle("enlarged") ? "Show the plots" : "Enlarge";
  bringIntoView();
});
