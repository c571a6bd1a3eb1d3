"""Which cases a sweep has. A case's values follow from its number alone."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.scenarios.keys import by_number, parse_value, refuse_twice, with_values
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.instruments import Instruments
from hil.simulation.systems.choice import build_system
from hil.simulation.systems.reach import grouped_notes, setting_notes, where_without_effect
from hil.simulation.systems.system import System
from hil.studies.runs.isolation import check_instruments, users_programs
from hil.studies.suites.loading import plant_for

MAX_RUNS = 10**7
OF_THE_TRACE = ("record_rate_hz", "captures")

Distribution = tuple[str, float, float]


@dataclass(frozen=True)
class Plan:
    """Each point of the `grid` is taken `draws` times, with fresh `random` values.

    `suite` says that the scenarios are a suite's, whose tests of dead time need the switched plant.
    """

    scenarios: dict[str, Scenario]
    grid: dict[str, list[Any]]
    random: dict[str, Distribution]
    draws: int
    seed: int
    plant: str
    controller: str
    suite: bool = False
    sanitize: bool = False

    def plant_of(self, test: str) -> str:
        """All the cases of a test have one plant, whatever their values."""
        return plant_for(self.scenarios[test], self.plant) if self.suite else self.plant

    def notes(self) -> list[str]:
        """Return what the reader should know of the settings that the cases share."""
        notes = {}
        for test, scenario in self.scenarios.items():
            # What the cases vary is no longer as the scenario or the tuning has it.
            middle = [(test, with_values(scenario, self._middle())), (test, scenario)]
            notes[test] = setting_notes(next(self._systems(middle)))
            if (plant := self.plant_of(test)) != self.plant:
                notes[test].append(f"A suite's test of dead time runs on the {plant} plant.")
        return grouped_notes(notes)

    @property
    def keys(self) -> list[str]:
        return [*self.grid, *self.random]

    @property
    def cases(self) -> int:
        return math.prod(map(len, self.grid.values())) * self.draws

    def values(self, case: int) -> dict[str, Any]:
        values, point = {}, case // self.draws
        for key in reversed(self.grid):
            point, place = divmod(point, len(self.grid[key]))
            values[key] = self.grid[key][place]
        if self.random:
            dice = np.random.default_rng([self.seed, case])
            values |= {key: _draw(dice, *given) for key, given in self.random.items()}
        return {key: values[key] for key in self.keys}

    def check(self, fixed: Collection[str] = ()) -> None:
        """Refuse a plan that is too large, or of which the middle case is not even valid.

        Refuse it too if a key that it varies, or one of the `fixed` changes, has no effect.
        """
        if not self.keys or self.grid.keys() & self.random.keys():
            raise InputError("Vary at least one key, and each once: with --grid or with --random.")
        if self.draws < 1 or self.seed < 0 or (self.draws > 1 and not self.random):
            raise InputError(
                "--cases must be at least 1 and needs --random; --seed cannot be negative."
            )
        if not 0 < self.cases * len(self.scenarios) <= MAX_RUNS:
            raise InputError(
                f"That is {self.cases * len(self.scenarios)} runs. A sweep has from 1 to "
                f"{MAX_RUNS}."
            )
        for key, (kind, first, second) in self.random.items():
            sound = {
                "uniform": first <= second,
                "loguniform": 0 < first <= second,
                "normal": second >= 0,
            }
            if not (sound.get(kind) and math.isfinite(second - first)):
                raise InputError(
                    f"{key}: use uniform:LOW:HIGH, loguniform:LOW:HIGH or normal:MEAN:SD."
                )
        middle = self._middle()
        ends = [middle | {key: values[n]} for key, values in self.grid.items() for n in (0, -1)]
        samples = [
            (test, with_values(scenario, values))
            for values in (middle, *ends)
            for test, scenario in self.scenarios.items()
        ]
        if self.sanitize:
            self._refuse_code_without_sanitizers()
        if any("parameters." in key.lower() for key in self.keys):
            test, scenario = samples[0]  # only the controller knows whether the names are right
            build_system(scenario, self.plant_of(test), self.controller)
        refuse_twice(tuple(by_number(samples[0][1], key) for key in (*fixed, *self.keys)))
        traced = any(x.check for _, scenario in samples for x in scenario.captures)
        for key in self.keys:
            if key.lower().startswith(OF_THE_TRACE) and not traced:
                raise InputError(
                    f"{key} has no effect in a sweep, which keeps no trace. Remove it."
                )
        self._refuse_keys_without_effect([*self.keys, *fixed], self._systems(samples))

    def _middle(self) -> dict[str, Any]:
        return {key: values[len(values) // 2] for key, values in self.grid.items()} | {
            key: float(a if kind == "normal" else (a + b) / 2)
            for key, (kind, a, b) in self.random.items()
        }

    def _refuse_code_without_sanitizers(self) -> None:
        with (instruments := Instruments(sanitize=True)).applied():
            tests = self.scenarios.items()
            systems = (build_system(x, self.plant_of(test), self.controller) for test, x in tests)
            check_instruments(instruments, [x for each in systems for x in users_programs(each)])

    def _systems(self, samples: list[tuple[str, Scenario]]) -> Iterator[System]:
        for test, scenario in samples:
            with suppress(InputError):  # such a case will fail, and say why
                yield build_system(scenario, self.plant_of(test), self.controller)

    @staticmethod
    def _refuse_keys_without_effect(keys: list[str], systems: Iterable[System]) -> None:
        """A key may stay if it has an effect in some test, at some value of the other keys."""
        idle: dict[str, str] = {}
        for system in systems:
            idle = {
                key: where
                for key in keys
                if (where := where_without_effect(system, by_number(system.scenario, key)))
            }
            if not (keys := list(idle)):
                return
        for key, where in idle.items():
            raise InputError(
                f"{key} has no effect {where}, so a pass would say nothing about it. Leave it out, "
                "or choose a plant, a controller and settings that use it."
            )


def _draw(dice: np.random.Generator, kind: str, first: float, second: float) -> float:
    """Nine digits are plenty, and keep the command that reruns a case short and exact."""
    if kind == "normal":
        value = dice.normal(first, second)
    elif kind == "loguniform":
        value = math.exp(_between(math.log(first), math.log(second), dice.random()))
    else:
        value = _between(first, second, dice.random())
    return float(f"{value:.9g}")


def _between(low: float, high: float, share: float) -> float:
    return low + (high - low) * share


def grid_of(given: Mapping[str, Sequence[Any] | str]) -> dict[str, list[Any]]:
    """Take lists of values, or text: "A,B,C", or "FIRST:LAST:COUNT"."""
    grid = {}
    for key, values in given.items():
        if isinstance(values, str) and ":" in values:
            first, last, count = numbers(key, values, "FIRST:LAST:COUNT")
            if not (count.is_integer() and 1 <= count <= MAX_RUNS):
                raise InputError(f"{key}: the count must be a whole number from 1 to {MAX_RUNS}.")
            values = [float(f"{x:.12g}") for x in np.linspace(first, last, int(count))]
        elif isinstance(values, str):
            values = [parse_value(part) for part in values.split(",")]
        grid[key] = [x.item() if isinstance(x, np.generic) else x for x in values]
        if not all(isinstance(x, int | float | str) for x in grid[key]):
            raise InputError(f"{key}: a grid's values must be numbers, words, or true and false.")
    return grid


def random_of(given: Mapping[str, Distribution | str]) -> dict[str, Distribution]:
    """Take ("uniform", low, high) and the like, or the same as text: "uniform:LOW:HIGH"."""
    random = {}
    for key, distribution in given.items():
        text = distribution if isinstance(distribution, str) else ":".join(map(str, distribution))
        kind, _, rest = text.partition(":")
        first, second = numbers(key, rest, "A:B")
        random[key] = (kind.strip().lower(), first, second)
    return random


def numbers(key: str, text: str, form: str) -> list[float]:
    try:
        parts = [float(part) for part in text.split(":")]
    except ValueError:
        parts = []
    if len(parts) != form.count(":") + 1 or not all(map(math.isfinite, parts)):
        raise InputError(f"{key}: {text!r} is not numbers in the form {form}.")
    return parts
