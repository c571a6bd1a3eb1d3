// The table of every case shows those that match the words, or the cell that was clicked in a map.
const cases = [...document.querySelectorAll("#cases tbody tr")];
const words = document.getElementById("words");

function showCases(wanted, which) {
  for (const row of cases) row.hidden = !wanted(row);
  const count = cases.filter((row) => !row.hidden).length;
  document.getElementById("shown").textContent = count < cases.length ? `${count} of ${cases.length} ${which}.` : "";
}

words.oninput = () => {
  const typed = words.value.toLowerCase().split(/\s+/);
  showCases((row) => typed.every((word) => row.textContent.toLowerCase().includes(word)), "have these words");
};

for (const plot of document.querySelectorAll(".plot")) {
  plot.addEventListener("drawn", () => plot.on("plotly_click", ({ points: [{ x, y }] }) => {
    const [across, up] = plot.layout.meta;
    words.value = "";
    showCases((row) => {
      const bins = JSON.parse(row.dataset.bins);
      return bins[across] === x && (across === up || bins[up] === y);
    }, "are in that cell");
    Object.assign(document.getElementById("every-case"), { open: true }).scrollIntoView();
  }));
}
