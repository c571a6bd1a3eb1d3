// The list of what was done and what was captured, the newest first.
const announced = new Set(); // the numbers of the captures that have been complete
let shownJournal;

function entriesOf({ done, captures, inverters }) {
  const whose = (x) => (inverters.length > 1 && x.inverters.length ? ` of ${x.inverters.join(", ")}` : "");
  const commanded = (capture) => done.some((x) => x.time_s === capture.time_s);
  const isTrip = (capture) => capture.label === "Trip";
  const around = (time) => (capture) => capture.time_s <= time && time < capture.until_s;
  return [
    ...done.map((x) => {
      const fitting = captures.filter((y) => !isTrip(y) && around(x.time_s)(y));
      return { ...x, capture: fitting.at(-1) };
    }),
    ...captures
      .filter((capture) => isTrip(capture) || !commanded(capture))
      .map((capture) => ({ time_s: capture.time_s, text: capture.label + whose(capture), capture })),
  ].sort((x, y) => x.time_s - y.time_s).reverse();
}

function showJournal(data) {
  const complete = data.captures.filter((x) => x.ready && !announced.has(x.number));
  for (const { number } of complete) announced.add(number);
  if (complete.length && byId("hold").checked) {
    byId("hold").checked = false;
    showCapture(complete[0]);
  } else if (complete.some((x) => x.number === view.held?.capture?.number)) {
    renewHeld(); // it was opened before all of it had come
  }

  // A row that is made anew under the pointer would lose its click.
  const entries = entriesOf(data);
  const key = JSON.stringify(entries.map((x) => [x.time_s, x.text, x.capture?.number]));
  if (key === shownJournal) return;
  shownJournal = key;
  byId("journal").replaceChildren();
  for (const { time_s, text, planned, capture } of entries) {
    const row = byId("journal").insertRow();
    const kind = planned ? "planned" : capture?.label === "Trip" ? "trip" : "";
    row.append(made("td", `${time_s.toFixed(3)} s`), made("td", text, kind));
    const cell = row.insertCell();
    if (!capture) continue;
    const button = cell.appendChild(made("button", "Show"));
    button.dataset.capture = capture.label.toLowerCase();
    const newest = () => bench.data.captures.find((x) => x.number === capture.number);
    button.onclick = () => showCapture(newest() ?? capture);
  }
}

async function saveScenario() {
  const reply = await fetch("/scenario.toml").catch(() => null);
  if (!reply?.ok) {
    const kept = "A run's folder has its scenario.toml, with all that was done.";
    return tell(`The bench does not answer. ${kept}`, "note");
  }
  const href = URL.createObjectURL(await reply.blob());
  Object.assign(document.createElement("a"), { href, download: "scenario.toml" }).click();
}
byId("save")?.addEventListener("click", saveScenario);
