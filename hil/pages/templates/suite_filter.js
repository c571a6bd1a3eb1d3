// The list of tests: its filter and its order.
// Each word must begin a word of the test's name, or of one and the same line about the test.
function matches(test, words) {
  const name = test.querySelector(".name").textContent;
  const said = [...test.querySelectorAll(".why, .unrun, li, .note")].map((part) => part.textContent);
  const lines = ["", ...said, ...test.dataset.words.split("\n")];
  return lines.some((line) => words.every((word) => word.test(`${name} ${line}`)));
}

function applyFilter() {
  const typed = byId("words").value.split(/\s+/).filter(Boolean);
  const escaped = (word) => word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const words = typed.map((word) => new RegExp(`(?<![a-z\\d]|\\d\\.)${escaped(word)}`, "i"));
  for (const test of tests) {
    const wanted = [test.dataset.verdict, ""].includes(byId("verdict").value);
    test.hidden = !wanted || !matches(test, words);
  }
  const shown = tests.filter((test) => !test.hidden).length;
  byId("shown").textContent = shown < tests.length ? `The filter shows ${shown} of ${tests.length} tests.` : "";
}
byId("words").oninput = byId("verdict").onchange = applyFilter;
byId("filter").onsubmit = (event) => event.preventDefault();

// A failure stays above every pass, even where its checks all held.
byId("order").onchange = ({ target }) => {
  const failed = (test) => test.dataset.verdict === "fail";
  const key = (test) => Number(test.dataset[target.value]);
  byId("tests").append(...tests.sort((a, b) => failed(b) - failed(a) || key(a) - key(b)));
};
