"""What a signal's values are worth in volts, amperes and watts."""

from typing import NamedTuple

from hil.core.signals import is_a_phase, phases_of, unit_of
from hil.recordings.units import si_base
from hil.results.checks.check_result import CheckResult
from hil.results.overlay import Overlay
from hil.scenarios.checks import OF_A_SPECTRUM
from hil.scenarios.scenario import Scenario
from hil.scenarios.signal_bases import ratings_of_signal

PREFIXES = ((1e6, "M"), (1e3, "k"))
LARGEST_PLAIN = 5000  # a rating from here on takes a prefix


class Scale(NamedTuple):
    """A value in `unit`, times `factor`, is in `si_unit`."""

    unit: str = ""
    factor: float = 1.0
    si_unit: str = ""


def scale_of(signal: str, scenario: Scenario) -> Scale:
    """A signal of a device's or a controller's own has no unit that the bench knows."""
    column = phases_of(signal)[0]
    if column not in scenario.columns or column.startswith("controller."):
        return Scale()
    if (unit := unit_of(column)) != "pu":
        return Scale(unit, 1.0, unit)
    factor, si_unit = si_base(_at_an_instant(column), ratings_of_signal(column, scenario))
    # The inverters share plots and so a prefix, which goes by the main one.
    shared = column.rpartition(".")[0] in scenario.unit_names
    base = si_base(_at_an_instant(column), scenario.ratings)[0] if shared else factor
    size, prefix = next((x for x in PREFIXES if base >= x[0] / 1000 * LARGEST_PLAIN), (1.0, ""))
    if _at_an_instant(column) != column:
        si_unit += " peak"
    elif si_unit in ("V", "A") and not (is_a_phase(column) or column.endswith(("vdc", "idc"))):
        si_unit += " rms"
    return Scale(unit, factor / size, prefix + si_unit)


def _at_an_instant(column: str) -> str:
    """A magnitude follows each spike, so it has the scale of a phase, as has what it is held to."""
    own = column.rpartition(".")[2]
    if own.endswith("_mag") or own in ("e_ref", "grid_voltage"):
        return "i_a" if own[0] == "i" else "e_a"
    return column


def scale_of_check(check: CheckResult, scenario: Scenario) -> Scale:
    """Only a value in per unit is converted. Times and ratios stay as they are."""
    # The size of a harmonic is a share of the rated value, whatever its signal is in.
    convertible = check.unit == "pu" and check.kind not in (*OF_A_SPECTRUM, "impedance")
    scale = scale_of(check.signal, scenario) if convertible else Scale()
    return scale if scale.unit == "pu" else Scale(check.unit, 1.0, check.unit)


def scale_of_overlay(overlay: Overlay, scenario: Scenario) -> Scale:
    """A capture's overlay is named like "CH1 as e_a"."""
    return scale_of(overlay.signal.rpartition(" as ")[2], scenario)
