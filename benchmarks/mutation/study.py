"""Draw mutants, find which change the firmware's behaviour, and which of those the suites catch."""

import json
import random
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from benchmarks.mutation.builds import TUNINGS, Build
from benchmarks.mutation.memory import Memory
from benchmarks.mutation.mutants import Mutant
from benchmarks.mutation.probes import Behaviour, probes
from benchmarks.mutation.trials import Bench, Trial
from hil.core.worker import usable_cores
from hil.studies.suites.loading import declaration_of, load_suite, plant_for
from hil.studies.suites.product import Product

COUNT, SEED = 240, 2029


class Outcome(NamedTuple):
    """`effect` says how it is material in `probe`, and `caught_by` names a test that it fails."""

    build: str
    mutant: Mutant
    change: str
    effect: str | None = None
    probe: str | None = None
    caught_by: str | None = None


class Study:
    """`folder` keeps the results. `only` has patterns for the tests that may catch a mutant.

    A quick sample uses fewer `tunings`, and only the first `probe_count` probes.
    """

    def __init__(
        self,
        folder: Path,
        only: Sequence[str] = (),
        material_only: bool = True,
        tunings: Iterable[str] = tuple(TUNINGS),
        probe_count: int | None = None,
    ) -> None:
        self._folder, self._only, self._material_only = folder, tuple(only), material_only
        self._tunings, self._probe_count = tuple(tunings), probe_count
        self._memory = Memory(folder)
        self._tests: dict[str, dict[str, Trial]] = {}
        self._probes: dict[str, dict[str, Trial]] = {}
        self._usual: dict[str, dict[str, Behaviour]] = {}
        self._known = [x for path in folder.glob("seed-*.jsonl") for x in _read(path)]

    def run(self, count: int, seed: int) -> Iterator[Outcome]:
        """Yield the outcome of so many mutants that compile, and to other code than the sound."""
        with self._prepared(), self._file(seed).open("w") as file:
            list(self._threads.map(self._probe_the_sound_firmware, self._builds.values()))
            drawn = [(build, x) for build in self._builds.values() for x in build.mutants()]
            random.Random(seed).shuffle(drawn)
            while count > 0 and drawn:
                now, drawn = drawn[:count], drawn[count:]
                for outcome in filter(None, self._threads.map(self._recalled, now)):
                    count -= 1
                    print(json.dumps(outcome), file=file, flush=True)
                    yield outcome

    def retry(self, seed: int) -> Iterator[Outcome]:
        """Yield the outcomes of that seed's last study, with its survivors tested again."""
        if not self._file(seed).exists():
            raise SystemExit(f"{self._file(seed)} is missing. First run this seed without --retry.")
        with self._prepared():
            yield from self._threads.map(self._retried, _read(self._file(seed)))

    def _file(self, seed: int) -> Path:
        return self._folder / f"seed-{seed}.jsonl"

    @contextmanager
    def _prepared(self) -> Iterator[None]:
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._bench = stack.enter_context(Bench())
            self._threads = ThreadPoolExecutor(usable_cores())
            stack.callback(self._threads.shutdown, cancel_futures=True)
            self._builds = {name: Build(name, scratch / name) for name in self._tunings}
            for build in self._builds.values():
                self._test_the_sound_firmware(build)
            yield

    def _test_the_sound_firmware(self, build: Build) -> None:
        """A test that fails the sound firmware would catch every mutant."""
        scenarios = load_suite("all", build.tuning, self._only, product=Product(is_exported=True))
        tests = {name: Trial(x, plant_for(x, build.plant)) for name, x in scenarios.items()}

        def failure(name: str) -> str | None:
            run = partial(self._bench.failure, tests[name], build.sound)
            why = self._memory.recall((build.name, name), run)
            return why and f"\n  {name}: {why}"

        if failures := "".join(filter(None, self._threads.map(failure, tests))):
            raise SystemExit(
                f"Nothing is counted, because the sound firmware ({build.name}) fails:{failures}"
            )
        self._tests[build.name] = tests

    def _probe_the_sound_firmware(self, build: Build) -> None:
        scenarios = probes(declaration_of(build.tuning).inverter, build.plant)
        drawn = {name: Trial(*x) for name, x in islice(scenarios.items(), self._probe_count)}
        found = self._memory.recall(
            (build.name, *drawn),
            lambda: {name: self._bench.usual(x, build.sound) for name, x in drawn.items()},
        )
        self._usual[build.name] = usual = {name: x for name, x in found.items() if x}
        self._probes[build.name] = {name: drawn[name] for name in usual}

    def _recalled(self, drawn: tuple[Build, Mutant]) -> Outcome | None:
        key = (drawn[0].name, drawn[1], self._only, self._material_only, self._probe_count)
        return self._memory.recall(key, partial(self._judged, *drawn))

    def _judged(self, build: Build, mutant: Mutant) -> Outcome | None:
        if not (library := build.library(mutant)):
            return None
        outcome, trials = (
            Outcome(build.name, mutant, build.describe(mutant)),
            self._probes[build.name],
        )
        for name in self._likeliest_first(trials, mutant, lambda x: x.probe):
            if effect := self._bench.effect(trials[name], self._usual[build.name][name], library):
                outcome = outcome._replace(effect=effect, probe=name)
                break
        if outcome.effect or not self._material_only:
            outcome = self._tested(outcome, library)
        self._known.append(outcome)
        return outcome

    def _retried(self, outcome: Outcome) -> Outcome:
        if outcome.caught_by or not outcome.effect:
            return outcome
        build, mutant = self._builds[outcome.build], outcome.mutant
        if build.describe(mutant) != outcome.change or not (library := build.library(mutant)):
            raise SystemExit("The firmware has changed since that study. Run it without --retry.")
        return self._tested(outcome, library)

    def _tested(self, outcome: Outcome, library: Path) -> Outcome:
        tests = self._tests[outcome.build]
        names = self._likeliest_first(tests, outcome.mutant, lambda x: x.caught_by)
        failed = (name for name in names if self._bench.failure(tests[name], library))
        return outcome._replace(caught_by=next(failed, None))

    def _likeliest_first(
        self, trials: dict[str, Trial], mutant: Mutant, hit: Callable[[Outcome], str | None]
    ) -> list[str]:
        """Order them by their hits so far over their cost. A hit in the same file counts more."""
        hits = Counter[str | None]()
        for outcome in list(self._known):
            hits[hit(outcome)] += 10 if outcome.mutant.file == mutant.file else 1
        return sorted(trials, key=lambda name: trials[name].cost / (1 + hits[name]))


def _read(path: Path) -> list[Outcome]:
    rows = map(json.loads, path.read_text().splitlines())
    return [Outcome(build, Mutant(*mutant), *rest) for build, mutant, *rest in rows]
