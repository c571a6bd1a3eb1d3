// On paper the list comes first. The failures, and any test that is open, follow it.
const failures = () => tests.filter((test) => ["fail", "waived"].includes(test.dataset.verdict) && !test.hidden);
const moved = new Map();
paper.addEventListener("enter", () => {
  for (const test of new Set([...failures(), ...tests.filter((test) => test.open && !test.hidden)])) {
    const inside = test.querySelector(".inside");
    if (inside) moved.set(test, byId("appendix").appendChild(inside));
  }
  byId("appendix").hidden = !moved.size;
});
paper.addEventListener("leave", () => {
  for (const [test, inside] of moved) test.append(inside);
  moved.clear();
  byId("appendix").hidden = true;
});

// Plots must be unpacked before they can be printed, which takes a moment.
byId("print").onclick = async ({ target }) => {
  target.disabled = true;
  for (const test of failures()) await fill(test);
  target.disabled = false;
  print();
};
