// The header: each inverter's state, and whether that is still known.
const MOST_PILLS = 5;
const stateClass = (state) => state.replace(" ", "-");

// Of many inverters, those in one state are counted. One that has tripped is always named.
function pillsOf(inverters, when) {
  const named = (x) => (inverters.length > 1 ? `${x.name}: ` : "");
  const pill = (x) => [`${named(x)}${when}${x.state}${x.fault && `, ${x.fault}`}`, x.state];
  if (inverters.length <= MOST_PILLS) return inverters.map(pill);
  const others = inverters.filter((x) => x.state !== "tripped").map((x) => x.state);
  const count = (state) => others.filter((x) => x === state).length;
  const counted = (state) => [`${when && "last seen: "}${count(state)} ${state}`, state];
  const tripped = inverters.filter((x) => x.state === "tripped");
  return [...[...new Set(others)].map(counted), ...tripped.map(pill)];
}

let shownPills;
function showPills(pills) {
  if (JSON.stringify(pills) === shownPills) return;
  shownPills = JSON.stringify(pills);
  const each = pills.map(([text, state]) => made("span", text, `pill ${stateClass(state)}`));
  byId("state").replaceChildren(...each.flatMap((pill) => [pill, " "]));
}

// It runs on a timer of its own, because a bench that is frozen gives no error to wait for.
function showStatus() {
  const { data, answers } = bench;
  const age = (performance.now() - bench.measuredAt) / 1000;
  const ended = data?.ended ?? "";
  const stale = !ended && (!answers || age > (data?.stale_after_s ?? 1));
  const states = data?.inverters.map((x) => x.state) ?? [];
  const mayRun = !data || states.some((x) => x !== "stopped" && x !== "tripped");
  document.body.classList.toggle("stale", stale);
  document.body.classList.toggle("ended", Boolean(ended));
  byId("stale").hidden = !stale;
  const cause = answers ? "nothing new" : "no connection to the bench";
  const doubt = mayRun ? " The inverter may be running." : "";
  setText(byId("stale"), `OLD DATA: ${cause} for ${age.toFixed(1)} s.${doubt}`);
  setText(byId("ended"), ended);
  const colour = states.includes("tripped") ? "fail" : states.includes("running") ? "pass" : "";
  byId("status").className = stale || (ended && colour === "pass") ? "" : colour;
  if (!data) return;
  showPills(pillsOf(data.inverters, stale ? "last seen " : ended ? "was " : ""));
  setText(byId("clock"), "time_s" in data.latest ? `${data.latest.time_s.toFixed(1)} s` : "");
  setText(byId("missed"), data.missed);
}
