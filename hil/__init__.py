"""A hardware-in-the-loop bench for grid-forming inverters.

The names below are the public API. They load on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil.core.shadowing import refuse_hidden_packages
from hil.core.version import __version__ as __version__

refuse_hidden_packages()

if TYPE_CHECKING:
    from hil.core.errors import BenchError, InputError, LinkError, NoSteadyStateError
    from hil.lab.client.device import Device
    from hil.lab.client.guard import Guard
    from hil.lab.device.server import serve_device
    from hil.lab.procedures.logging import log_device
    from hil.lab.procedures.procedure import run_on_device
    from hil.lab.source.simulator import GridSimulator
    from hil.lab.suites.validation import validate_on_device
    from hil.recordings.reading import read_recording
    from hil.recordings.recording import Recording
    from hil.results.checks.check_result import CheckResult
    from hil.results.findings import Finding
    from hil.results.folder import open_run
    from hil.results.hardware_limit import HardwareLimit
    from hil.results.result import Result
    from hil.results.switching import Switching
    from hil.results.trace import Trace
    from hil.scenarios.loading import demo_scenario, load_scenario
    from hil.scenarios.scenario import Scenario
    from hil.simulation.timing import Realtime, Timing
    from hil.studies.compare import Comparison, compare
    from hil.studies.export import export
    from hil.studies.firmware.export import export_firmware
    from hil.studies.firmware.serve import serve_firmware
    from hil.studies.fit.fit import fit
    from hil.studies.fit.outcome import Fit
    from hil.studies.importing.conversion import ImportedSite, import_pandapower
    from hil.studies.modes import Modes, modes
    from hil.studies.runs.live import Live
    from hil.studies.runs.runner import run
    from hil.studies.scans.outcome import Scan, Stability
    from hil.studies.scans.scan import scan
    from hil.studies.state_space import StateSpace
    from hil.studies.suites.validation import Validation, validate
    from hil.studies.suites.waivers import Waiver
    from hil.studies.sweeps.limit import Limit, find_limit
    from hil.studies.sweeps.sweep import Sweep, sweep
    from hil.studies.tune import Design, tune

__all__ = [
    "BenchError",
    "CheckResult",
    "Comparison",
    "Design",
    "Device",
    "Finding",
    "Fit",
    "GridSimulator",
    "Guard",
    "HardwareLimit",
    "ImportedSite",
    "InputError",
    "Limit",
    "LinkError",
    "Live",
    "Modes",
    "NoSteadyStateError",
    "Realtime",
    "Recording",
    "Result",
    "Scan",
    "Scenario",
    "Stability",
    "StateSpace",
    "Sweep",
    "Switching",
    "Timing",
    "Trace",
    "Validation",
    "Waiver",
    "compare",
    "demo_scenario",
    "export",
    "export_firmware",
    "find_limit",
    "fit",
    "import_pandapower",
    "load_scenario",
    "log_device",
    "modes",
    "open_run",
    "read_recording",
    "run",
    "run_on_device",
    "scan",
    "serve_device",
    "serve_firmware",
    "sweep",
    "tune",
    "validate",
    "validate_on_device",
]

_HOMES = {
    "core.errors": ["BenchError", "InputError", "LinkError", "NoSteadyStateError"],
    "lab.client.device": ["Device"],
    "lab.client.guard": ["Guard"],
    "lab.device.server": ["serve_device"],
    "lab.procedures.logging": ["log_device"],
    "lab.procedures.procedure": ["run_on_device"],
    "lab.source.simulator": ["GridSimulator"],
    "lab.suites.validation": ["validate_on_device"],
    "recordings.reading": ["read_recording"],
    "recordings.recording": ["Recording"],
    "results.checks.check_result": ["CheckResult"],
    "results.findings": ["Finding"],
    "results.folder": ["open_run"],
    "results.hardware_limit": ["HardwareLimit"],
    "results.result": ["Result"],
    "results.switching": ["Switching"],
    "results.trace": ["Trace"],
    "scenarios.loading": ["demo_scenario", "load_scenario"],
    "scenarios.scenario": ["Scenario"],
    "simulation.timing": ["Realtime", "Timing"],
    "studies.compare": ["Comparison", "compare"],
    "studies.export": ["export"],
    "studies.firmware.export": ["export_firmware"],
    "studies.firmware.serve": ["serve_firmware"],
    "studies.fit.fit": ["fit"],
    "studies.fit.outcome": ["Fit"],
    "studies.importing.conversion": ["ImportedSite", "import_pandapower"],
    "studies.modes": ["Modes", "modes"],
    "studies.state_space": ["StateSpace"],
    "studies.runs.live": ["Live"],
    "studies.runs.runner": ["run"],
    "studies.scans.outcome": ["Scan", "Stability"],
    "studies.scans.scan": ["scan"],
    "studies.suites.validation": ["Validation", "validate"],
    "studies.suites.waivers": ["Waiver"],
    "studies.sweeps.limit": ["Limit", "find_limit"],
    "studies.sweeps.sweep": ["Sweep", "sweep"],
    "studies.tune": ["Design", "tune"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"hil.{home}"), name))
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
