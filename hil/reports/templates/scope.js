const byId = (id) => document.getElementById(id);
const OPTIONS = { responsive: true, staticPlot: true };

async function send(request) {
  let problem;
  try {
    const headers = { "X-Scope-Token": byId("controls").dataset.token };
    const reply = await fetch("/command", { method: "POST", headers, body: JSON.stringify(request) });
    problem = (await reply.json()).error;
  } catch {
    problem = "The bench does not answer. The command may not have arrived.";
  }
  byId("message").textContent = problem ?? "Sent.";
  byId("message").className = problem ? "note" : "hint";
}

for (const button of document.querySelectorAll("[data-command]")) {
  button.onclick = () => send({ command: button.dataset.command });
}
for (const form of document.forms) {
  form.onsubmit = (event) => {
    event.preventDefault();
    send(Object.fromEntries([...new FormData(form)].map(([key, value]) => [key, Number(value)])));
  };
}

function show(data) {
  for (const id of ["state", "fault", "missed"]) byId(id).textContent = data[id];
  byId("status").className = { running: "pass", tripped: "fail" }[data.state] ?? "";
  byId("latest").textContent = ["p", "q", "e_mag", "i_mag", "frequency_hz"]
    .filter((name) => name in data.latest)
    .map((name) => `${name} ${data.latest[name].toFixed(3)}`)
    .join(", ");
  for (const input of byId("set-points").querySelectorAll("input:not([data-filled])")) {
    if (!(input.name in data.latest)) continue;
    input.value ||= Number(data.latest[input.name].toFixed(4));
    input.dataset.filled = "";
  }
  for (const id of ["rolling", "waves"]) {
    if (data[id]) Plotly.react(id, data[id].data, data[id].layout, OPTIONS);
  }
}

// The next request waits for the last drawing, so a slow browser only sees fewer pictures.
async function refresh() {
  try {
    show(await (await fetch("/data", { signal: AbortSignal.timeout(5000) })).json());
  } catch {
    byId("state").textContent = "no connection to the bench: what is shown is old";
    byId("status").className = "fail";
  }
  setTimeout(refresh, 150);
}
refresh();
