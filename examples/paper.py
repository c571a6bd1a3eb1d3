"""Reproduce the paper's results. Usage: python examples/paper.py [FOLDER]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hil
from controller import Inverter, Settings
from controller.law import limiter_rho

out = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/paper")
out.mkdir(parents=True, exist_ok=True)

# The smooth limiter, beside the hard one that it rounds.
currents = np.linspace(0, 4, 400)
figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
limiters = {f"ε = {epsilon}": Settings(epsilon=epsilon) for epsilon in (0.1, 0.2, 0.3, 0.4)}
for label, settings in (limiters | {"hard": Settings(limiter="hard")}).items():
    rhos = [limiter_rho(Inverter(controller=settings), x) for x in currents]
    axes.plot(currents, rhos, "k--" if label == "hard" else "-", label=label)
axes.set(xlabel="|I*| (pu)", ylabel="ρ")
axes.legend()
figure.savefig(out / "limiter.png", dpi=110)

steps = hil.load_scenario(Path(__file__).with_name("steps.toml"))
lines = {
    "inductive": steps.changed(name="Inductive line"),
    "resistive": steps.changed(name="Resistive line", line={"l": 0, "r": 0.0174}),
}

# Eigenvalues and participation, at the paper's S* = 2 + 2j.
inductive, resistive = (
    hil.modes(scenario.changed(initial={"p_ref": 2, "q_ref": 2}), controller="continuous")
    for scenario in lines.values()
)
inductive.plot(out / "modes.png", resistive, overwrite=True)
for found in (inductive, resistive):
    print(f"{found.name}: the slow states are {', '.join(found.slow_states)}")

# Switched, full and reduced models side by side.
for line, scenario in lines.items():
    comparison = hil.compare(scenario, out=out / line, overwrite=True)
    for result in comparison.results:
        errors = " ".join(f"{key} {x:.4f}" for key, x in comparison.rmse(result).items())
        print(
            f"{line}, {result.plant}, {result.controller}: {result.elapsed_s:.3f} s, RMSE {errors}"
        )
print(f"The plots and the reports are in {out}")
