"""The modes of a scenario's loop at its initial point."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.core.errors import InputError
from hil.core.signals import MAIN
from hil.results.provenance import Provenance, provenance_of
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.scenarios.scenario import Scenario
from hil.simulation.analysis.linear import CUT_OFF, Linear
from hil.simulation.systems.choice import build_system
from hil.simulation.systems.reach import setting_notes
from hil.studies.state_space import StateSpace, state_space_of


@dataclass(frozen=True)
class Modes:
    """`eigenvalues` are in rad/s, least stable first, and a sampled loop's are ln(z) / T.

    `participation[state, mode]` is scaled so that the largest in each mode is 1.
    """

    name: str
    """The scenario's name."""
    plant: str
    """The plant that was linearised."""
    controller: str
    """The controller that was linearised."""
    operating_point: dict[str, float]
    """The signals in the steady state (that of the signal)."""
    states: tuple[str, ...]
    """The name of each state."""
    eigenvalues: Complexes
    """The eigenvalues, least stable first (rad/s)."""
    participation: Reals
    """How much each state takes part in each mode (ratio)."""
    slow_states: tuple[str, ...]
    """The states that take most part in the slow modes."""
    spectral_radius: float | None
    """The largest magnitude of a sampled loop's poles (ratio). It is stable below 1."""
    notes: list[str]
    """What else the user should know, in sentences."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""
    inverters: dict[str, Reals] = field(default_factory=dict)
    """Each inverter's share in each mode (ratio). The network and its devices have the rest."""
    state_space: StateSpace | None = None
    """The matrices A, B, C and D, with their names."""

    @property
    def stable(self) -> bool:
        """Whether every mode decays."""
        return bool(self.eigenvalues.real.max() < 0)

    @property
    def damping(self) -> Reals:
        """The damping ratio of each mode."""
        return -self.eigenvalues.real / (abs(self.eigenvalues) + 1e-300)

    def inverters_in(self, mode: int) -> dict[str, float]:
        """Return the shares of the inverters that take part in a mode, the largest first.

        Each has at least a tenth of the largest share, and together they have over 5%.

        Args:
            mode: The mode's place among the `eigenvalues`.
        """
        shares = {name: float(x[mode]) for name, x in self.inverters.items()}
        least = max(shares.values()) / 10 if sum(shares.values()) > 0.05 else math.inf
        return {
            x: shares[x] for x in sorted(shares, key=lambda x: -shares[x]) if shares[x] >= least
        }

    def summary(self) -> dict[str, Any]:
        """Return the result as a dict that can be written as JSON."""
        sampled = {} if self.spectral_radius is None else {"spectral_radius": self.spectral_radius}
        return {
            "name": self.name,
            "plant": self.plant,
            "controller": self.controller,
            "stable": self.stable,
            **sampled,
            "operating_point": self.operating_point,
            "eigenvalues": [[x.real, x.imag] for x in self.eigenvalues.tolist()],
            "damping": self.damping.tolist(),
            "fast": (self.eigenvalues.real < CUT_OFF).tolist(),
            "participation": dict(zip(self.states, self.participation.tolist(), strict=True)),
            "inverters": {name: x.tolist() for name, x in self.inverters.items()},
            "slow_states": list(self.slow_states),
            "notes": self.notes,
            "provenance": self.provenance and self.provenance.summary(),
        }

    def plot(self, file: str | os.PathLike[str], *others: "Modes", overwrite: bool = False) -> None:
        """Draw the eigenvalues, shaded by participation, as PNG or SVG. `others` are laid over.

        Args:
            file: The picture to write. Its ending chooses the format.
            others: Further modes to draw in the same picture.
            overwrite: Whether to replace what the bench wrote there before.
        """
        from hil.pages.pictures import Spectrum, draw_modes

        spectra = [
            Spectrum(x.name, x.states, x.eigenvalues, x.participation) for x in (self, *others)
        ]
        draw_modes(
            spectra, Path(file), overwrite, self.provenance.stamp() if self.provenance else ""
        )


def modes(scenario: ScenarioLike, *, plant: str = "full", controller: str = "firmware") -> Modes:
    """Linearise at the steady state of `[initial]`. Raises NoSteadyStateError if there is none.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        plant: The plant: "full", "switched", "reduced", "reduced-inductive" or "reduced-resistive".
        controller: "firmware" for the sampled loop, or "continuous".
    """
    loaded = as_scenario(scenario)
    system = build_system(loaded, plant, controller)
    inputs = system.timeline.initial
    if system.black_box:
        raise InputError(
            "The bench can linearise only its own law. Use --controller firmware, continuous or "
            "arm."
        )
    if not inputs.running:
        raise InputError(f'{system.scenario.name}: nothing runs at first. Set state = "running".')
    linear = system.linearise(inputs, ports=True)
    eigenvalues, parts = linear.modes
    rate = linear.sample_rate_hz
    return Modes(
        name=system.scenario.name,
        plant=system.plant,
        controller=controller,
        operating_point=linear.operating_point,
        states=linear.states,
        eigenvalues=eigenvalues,
        participation=parts / parts.max(axis=0),
        slow_states=tuple(state for state, share in linear.slow_shares.items() if share > 0.5),
        spectral_radius=math.exp(linear.growth_rate / rate) if rate else None,
        notes=system.notes + setting_notes(system) + system.analysis_notes(),
        provenance=provenance_of([loaded], controller),
        inverters=_shares(system.scenario, inputs.running, linear, parts),
        state_space=state_space_of(linear),
    )


def _shares(
    scenario: Scenario, running: Iterable[int], linear: Linear, parts: Reals
) -> dict[str, Reals]:
    """The first inverter's states are those that have no other owner."""
    shares = {scenario.unit_names[n]: np.zeros(parts.shape[1]) for n in running}
    for state, row in zip(linear.states, parts, strict=True):
        if state not in linear.passive and (owner := state.rpartition(".")[0] or MAIN) in shares:
            shares[owner] += row
    return shares
