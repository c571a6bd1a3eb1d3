"""Finding the tests of a suite."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import tomli_w

from controller.codes import Switch
from controller.si import conversion_postponed
from controller.table import nearest
from hil.core.errors import InputError
from hil.core.files.atomic import new_files
from hil.core.files.ownership import is_ours
from hil.core.files.tables import merged, read_toml, validated
from hil.results.folder import SUMMARY
from hil.scenarios.loading import load_scenario
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import TuningLike, load_tuning, only_from_the_tuning, tuned
from hil.simulation.controllers.needs import TooFast, Unsuited
from hil.studies.suites.bundle import ALL, SUITES, bundled_tests
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.fitting import adaptations, fitted
from hil.studies.suites.microgrid.unintentional import refuse_a_wanted_island
from hil.studies.suites.not_run import CannotRun, NotApplicable, NotAtTheSite, NotRun
from hil.studies.suites.placing import needs_to_be_alone, placed
from hil.studies.suites.product import BUILT_IN, Product
from hil.studies.suites.script import Test
from hil.studies.suites.site import load_site, with_site_hardware
from hil.studies.suites.site_refusals import refuse_other_strengths, refuse_unfit_grid
from hil.studies.suites.waivers import matches

PathLike = str | os.PathLike[str]

MAX_TESTS = 2000
MAX_FOLDERS = 10_000
OF_THE_STANDARD = ("ride-through/*", "faults/*")
KEYS_OF_A_TEST = {"duration_s", "events", "checks"}
TAKEN_FROM_A_TUNING = (
    "# Its stimuli and limits were taken from a tuning. Run it with that tuning.\n"
)


def declaration_of(tuning: TuningLike | None, network: PathLike | None = None) -> Declaration:
    inverter = tuned(Scenario(duration_s=1), tuning or "paper")
    return Declaration(inverter, site=None if network is None else load_site(network, inverter))


def is_bundled(suite: PathLike) -> bool:
    return isinstance(suite, str) and suite in (*SUITES, ALL)


def author_of(suite: PathLike) -> str:
    """Return who set those of a suite's limits that name no source."""
    return "the bench" if is_bundled(suite) else "the scenario"


def suite_name(suite: PathLike) -> str:
    """Return what names a suite from any folder."""
    return str(suite if is_bundled(suite) else Path(suite).absolute())


def prefix_of(suite: PathLike) -> str:
    """Return what goes before the name of one of its tests, to give the name that it has in all."""
    return f"{suite}/" if suite in SUITES and is_bundled(suite) else ""


def known_names(suite: PathLike, declared: Declaration) -> list[str]:
    """Return the full names of the bundled tests, and of this suite's."""
    own = () if is_bundled(suite) else _find_tests(suite, declared)
    return [*bundled_tests(ALL, declared), *own]


def is_required(suite: PathLike, name: str, declared: Declaration) -> bool:
    """Return whether the standard requires a test that has something to check."""
    patterns = (*OF_THE_STANDARD, *declared.standard.requires)
    return is_bundled(suite) and matches(prefix_of(suite) + name, patterns)


def is_waived(suite: PathLike, name: str, declared: Declaration) -> bool:
    return matches(prefix_of(suite) + name, declared.inverter._origin.waivers)


def _find_tests(suite: PathLike, declared: Declaration) -> dict[str, Path | Test]:
    """`suite` is a bundled name, a folder or a file."""
    if is_bundled(suite):
        return bundled_tests(str(suite), declared)
    root = Path(suite)
    if root.is_file():
        return {root.stem: root}
    if not root.is_dir():
        hint = nearest(str(suite), [*SUITES, ALL])
        raise InputError(f"{suite} is no suite, folder or file. {hint}")
    files = sorted(islice(_scenario_files(root), MAX_TESTS + 1))
    if not 0 < len(files) <= MAX_TESTS:
        count = f"over {MAX_TESTS}" if files else 0
        raise InputError(f"{root} has {count} .toml files. A suite has from 1 to {MAX_TESTS}.")
    return {path.relative_to(root).with_suffix("").as_posix(): path for path in files}


def _scenario_files(root: Path) -> Iterator[Path]:
    """Subfolders may also hold what is no test: the bench's own output, tunings and maps."""

    def unreadable(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be searched for tests: {error.strerror}.")

    visited: set[Path] = set()
    for place, folders, names in os.walk(root, onerror=unreadable, followlinks=True):
        folder = Path(place)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if folder.resolve() in visited or (folder != root and _is_output(folder)):
            folders.clear()
            continue
        visited.add(folder.resolve())
        if len(visited) > MAX_FOLDERS:
            raise InputError(f"{root} has over {MAX_FOLDERS} folders. Name the one with the tests.")
        for path in (folder / name for name in names if not name.startswith(".")):
            if path.suffix.lower() == ".toml" and (folder == root or _is_a_test(path)):
                yield path


def _is_output(folder: Path) -> bool:
    return (folder / SUMMARY).is_file() and is_ours(folder / SUMMARY)


def _is_a_test(path: Path) -> bool:
    return any(key.strip().lower() in KEYS_OF_A_TEST for key in read_toml(path))


def _written(test: Test, declared: Declaration) -> tuple[dict[str, Any], Scenario]:
    """Return the keys that a test sets, and the scenario that they make with the tuning."""
    try:
        script = test(declared)
        keys = script.scenario_keys()
        scenario = declared.inverter.changed(**keys)
    except InputError as error:
        raise CannotRun(f"This tuning leaves no room for its stimulus. {error}") from None
    own = {f"bridge.{key}" for key in keys.get("bridge", ())}  # see `plant_for`
    scenario._origin = replace(
        scenario._origin,
        own=scenario._origin.own | own,
        adapted=script.adapted,
        held=(*script.held,),
    )
    return keys, scenario


def _read_bundled(file: Path, tuning: TuningLike | None, declared: Declaration) -> Scenario:
    keys = read_toml(file)
    with conversion_postponed():
        scenario = validated(Scenario, fitted(keys, declared), str(file))
    scenario = tuned(scenario, tuning or "paper")
    scenario._origin = replace(scenario._origin, adapted=adaptations(keys, declared))
    return scenario


def _with_time_to_start(scenario: Scenario, declared: Declaration) -> Scenario:
    """A user's controller is started in the run-in, which must hold a long delay and ramp too."""
    longer_s = declared.waiting_s + declared.ramp_s
    if "run_in_s" in scenario.model_fields_set or longer_s < scenario.run_in_s / 2:
        return scenario
    return scenario.changed(run_in_s=scenario.run_in_s + longer_s)


def _chosen(suite: PathLike, declared: Declaration, only: Iterable[str]) -> dict[str, Path | Test]:
    tests, patterns, standard = _find_tests(suite, declared), list(only), declared.standard
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in tests):
            raise InputError(f"--only {pattern} matches no test. {nearest(pattern, list(tests))}")
    bundled = list(bundled_tests(ALL, declared))
    for pattern in standard.requires:
        if not any(matches(name, [pattern]) for name in bundled):
            raise InputError(
                f"{standard.name} requires {pattern!r}, which matches no bundled test. "
                f"{nearest(pattern, bundled)}"
            )
    return {n: x for n, x in tests.items() if any(fnmatch(n, p) for p in patterns or ["*"])}


def _held_to_the_standard(why: NotRun, full_name: str, declared: Declaration) -> NotRun:
    """A test that the standard names must apply."""
    if why.kind is None and matches(full_name, declared.standard.requires):
        return CannotRun(f"The standard requires it. {why}")
    return why


def _as_written(
    suite: PathLike, test: Path | Test, tuning: TuningLike | None, declared: Declaration
) -> Scenario:
    if not isinstance(test, Path):
        scenario = _written(test, declared)[1]
    elif is_bundled(suite):
        scenario = _read_bundled(test, tuning, declared)
    else:
        scenario = load_scenario(test, tuning)
    if is_bundled(suite):
        refuse_a_wanted_island(scenario)
    return _with_time_to_start(scenario, declared)


def _at_the_site(
    name: str, write: Callable[[Declaration], Scenario], declared: Declaration
) -> Scenario:
    """`name` is that in all. A user's test has none."""
    site = declared.site
    assert site
    if name:
        refuse_other_strengths(name, bundled_tests(ALL, declared), site)
    try:
        refuse_unfit_grid(name, site)
        test = write(declared)
        if site.scenario.inverters and needs_to_be_alone(test, site):
            site = site.alone
            test = write(replace(declared, site=site))
        return placed(test, site)
    except NotAtTheSite as why:
        why.instead = write(replace(declared, site=None))
        raise


def load_tests(
    suite: PathLike,
    tuning: TuningLike | None,
    only: Iterable[str] = (),
    own_rate_hz: float = 0.0,
    network: PathLike | None = None,
    product: Product = BUILT_IN,
) -> dict[str, Scenario | NotRun]:
    """Return the tests by name. `only` has patterns for the names, such as "trip-*".

    The bundled tests are written for a controller's own rate, if that is below the tuning's.
    With a `network`, the tuning is one that `with_site_hardware` has returned.
    """
    declared = declaration_of(tuning)
    if is_bundled(suite) and 0 < own_rate_hz < declared.inverter.controller.sample_rate_hz:
        tuning = merged(
            load_tuning(tuning or "paper"), {"controller": {"sample_rate_hz": own_rate_hz}}
        )
    if is_bundled(suite) and product.commands & ~Switch.BREAKER:
        tuning = merged(load_tuning(tuning or "paper"), {"controller": {"start_up_sequence": True}})
    declared = replace(declaration_of(tuning, network), own_rate_hz=own_rate_hz, product=product)
    loaded: dict[str, Scenario | NotRun] = {}
    for name, test in _chosen(suite, declared, only).items():
        write, full_name = partial(_as_written, suite, test, tuning), prefix_of(suite) + name
        try:
            if declared.site:
                loaded[name] = _at_the_site(full_name * is_bundled(suite), write, declared)
            else:
                loaded[name] = write(declared)
        except NotAtTheSite as why:
            loaded[name] = why
        except NotRun as why:
            loaded[name] = _held_to_the_standard(why, full_name, declared)
    return loaded


def at_a_site(scenario: Scenario, tuning: TuningLike | None, network: PathLike) -> Scenario:
    """Return a user's scenario with a tuning, at a site. Raise NotAtTheSite if it cannot be."""
    tables = with_site_hardware(tuning, network)
    test = tuned(scenario, tables) if tables else scenario
    return _at_the_site("", lambda _: test, declaration_of(tables, network))


def unsuited(suite: PathLike, name: str, declared: Declaration, lack: Unsuited) -> NotRun:
    """Return what becomes of a test for which the controller lacks something."""
    fails = isinstance(lack, TooFast) or is_required(suite, name, declared)
    return CannotRun(lack.why) if fails else NotApplicable(lack.why)


def refuse_failures(suite: PathLike, tests: Mapping[str, object]) -> None:
    """A study that left out the tests which fail without a run would pass in their place."""
    if failing := [name for name, x in tests.items() if isinstance(x, NotRun) and x.kind]:
        more = f", and so do {len(failing) - 1} more" if len(failing) > 1 else ""
        raise InputError(
            f"{suite}: {failing[0]} fails before it is run{more}. {tests[failing[0]]} "
            "To go on without such tests, waive them in the tuning, or choose others with --only."
        )


def load_suite(
    suite: PathLike,
    tuning: TuningLike | None,
    only: Iterable[str] = (),
    network: PathLike | None = None,
    product: Product = BUILT_IN,
) -> dict[str, Scenario]:
    """Return the tests that apply and are not waived. Refuse if one fails without a run."""
    tests = load_tests(suite, tuning, only, network=network, product=product)
    declared = declaration_of(tuning)
    if unjudged := [name for name, x in tests.items() if isinstance(x, NotAtTheSite)]:
        text = (
            f"These tests cannot be judged at this site, and are left out: {', '.join(unjudged)}."
        )
        warnings.warn(text, stacklevel=4)
    if waived := [name for name in tests if is_waived(suite, name, declared)]:
        warnings.warn(f"These tests are waived, and left out: {', '.join(waived)}.", stacklevel=4)
        tests |= dict.fromkeys(waived, NotApplicable("It is waived."))
    refuse_failures(suite, tests)
    if scenarios := {name: x for name, x in tests.items() if isinstance(x, Scenario)}:
        return scenarios
    raise InputError(f"None of these tests applies. {next(iter(tests.values()))}")


def plant_for(scenario: Scenario, plant: str) -> str:
    """The full plant has only the average of dead time, and a test of that is to see all of it.

    Dead time that only the tuning gives does not make a test one of dead time.
    """
    dead_time = any(unit.bridge.dead_time_s for unit in scenario.units)
    dead_time &= not only_from_the_tuning(scenario, "bridge.dead_time_s")
    return "switched" if dead_time and plant == "full" else plant


def copy_suite(
    suite: str,
    tuning: TuningLike | None,
    folder: Path,
    overwrite: bool,
    only: Iterable[str] = (),
    product: Product = BUILT_IN,
) -> dict[str, NotRun]:
    """Write each test as a file. Return those that cannot be run, and so have none."""
    declared, files, left_out = replace(declaration_of(tuning), product=product), {}, {}
    for name, test in _chosen(suite, declared, only).items():
        path = folder / f"{name.replace('/', '-')}.toml"
        if path in files:
            raise InputError(f"{suite} has two tests that would both be {path}. Rename one.")
        try:
            if isinstance(test, Path):
                files[path] = _copied(test, declared) if is_bundled(suite) else test.read_bytes()
            else:
                keys, scenario = _written(test, declared)
                files[path] = _text(keys, declared, scenario._origin.adapted)
        except NotRun as why:
            left_out[name] = _held_to_the_standard(why, prefix_of(suite) + name, declared)
    new_files(files, overwrite)
    return left_out


def _copied(file: Path, declared: Declaration) -> bytes:
    keys = read_toml(file)
    fit = fitted(keys, declared)
    return file.read_bytes() if fit == keys else _text(fit, declared, adaptations(keys, declared))


def _text(keys: dict[str, Any], declared: Declaration, adapted: tuple[str, ...]) -> bytes:
    """Of the tuning, the file has only the ratings, which its hertz and volts go with."""
    if ratings := declared.inverter.ratings.model_dump(exclude_unset=True, exclude_none=True):
        keys = keys | {"ratings": ratings}
    head = TAKEN_FROM_A_TUNING + "".join(f"# It is adapted. {how}\n" for how in adapted)
    return (head + tomli_w.dumps(keys)).encode()
