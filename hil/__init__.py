"""A hardware-in-the-loop bench for grid-forming inverters.

The names below are the public API. They load on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil._shadowing import refuse_hidden_packages

__version__ = "0.1.0"

refuse_hidden_packages()

if TYPE_CHECKING:
    from hil.analysis.compare import Comparison, compare
    from hil.analysis.modes import Modes, modes
    from hil.analysis.tune import Design, tune
    from hil.checks.results import CheckResult
    from hil.device.server import serve_device
    from hil.errors import BenchError, InputError, LinkError, NoSteadyStateError
    from hil.files.export import export
    from hil.lab.device import Device
    from hil.lab.guard import Guard
    from hil.lab.logging import log_device
    from hil.lab.procedure import run_on_device
    from hil.links.serve import serve_firmware
    from hil.recordings.recording import Recording, read_recording
    from hil.runs.folder import open_run
    from hil.runs.live import Live
    from hil.runs.result import Result
    from hil.runs.runner import run
    from hil.runs.timing import Realtime, Timing
    from hil.runs.trace import Trace
    from hil.scenarios.loading import demo_scenario, load_scenario
    from hil.scenarios.scenario import Scenario
    from hil.suites.validation import Validation, validate
    from hil.sweeps.limit import Limit, find_limit
    from hil.sweeps.sweep import Sweep, sweep
    from hil.target.export import export_firmware

__all__ = [
    "BenchError",
    "CheckResult",
    "Comparison",
    "Design",
    "Device",
    "Guard",
    "InputError",
    "Limit",
    "LinkError",
    "Live",
    "Modes",
    "NoSteadyStateError",
    "Realtime",
    "Recording",
    "Result",
    "Scenario",
    "Sweep",
    "Timing",
    "Trace",
    "Validation",
    "compare",
    "demo_scenario",
    "export",
    "export_firmware",
    "find_limit",
    "load_scenario",
    "log_device",
    "modes",
    "open_run",
    "read_recording",
    "run",
    "run_on_device",
    "serve_device",
    "serve_firmware",
    "sweep",
    "tune",
    "validate",
]

_HOMES = {
    "analysis.compare": ["Comparison", "compare"],
    "analysis.modes": ["Modes", "modes"],
    "analysis.tune": ["Design", "tune"],
    "checks.results": ["CheckResult"],
    "device.server": ["serve_device"],
    "errors": ["BenchError", "InputError", "LinkError", "NoSteadyStateError"],
    "files.export": ["export"],
    "lab.device": ["Device"],
    "lab.guard": ["Guard"],
    "lab.logging": ["log_device"],
    "lab.procedure": ["run_on_device"],
    "links.serve": ["serve_firmware"],
    "recordings.recording": ["Recording", "read_recording"],
    "runs.folder": ["open_run"],
    "runs.live": ["Live"],
    "runs.result": ["Result"],
    "runs.runner": ["run"],
    "runs.timing": ["Realtime", "Timing"],
    "runs.trace": ["Trace"],
    "scenarios.loading": ["demo_scenario", "load_scenario"],
    "scenarios.scenario": ["Scenario"],
    "suites.validation": ["Validation", "validate"],
    "sweeps.limit": ["Limit", "find_limit"],
    "sweeps.sweep": ["Sweep", "sweep"],
    "target.export": ["export_firmware"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hil.{home}"), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
