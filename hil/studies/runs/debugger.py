"""A worker's call, in a process that gdb starts.

The request and the answer are files, so the user may run it as often as they like. The process
gives gdb its orders in another file, and a signal tells gdb to read that.
"""

import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from c_kernels._native import ffi
from hil.core.errors import BenchError, InputError
from hil.core.worker import WorkerLost
from hil.results.soundness.run_out import LONGEST_S
from hil.scenarios.scenario import Scenario
from hil.simulation.chips.translation import function_in
from hil.simulation.controllers.description import CIGRE, OWN
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.users import Users
from hil.studies.runs.session import Progress, Session

REQUEST, BEGUN, ANSWER, ORDERS, SCRIPT = "request", "begun", "answer", "orders.gdb", "start.gdb"
STEPS = {OWN: "hil_step", CIGRE: "Model_Outputs", "FMI 2": "fmi2DoStep", "FMI 3": "fmi3DoStep"}
START = """\
set breakpoint pending on
set print thread-events off
set $hil_sample = 0
define hook-run
  set $hil_sample = 0
end
define hook-stop
  if $hil_sample && !$_isvoid($_siginfo) && $_siginfo.si_signo != {signal}
    printf "\\nThe bench's time is %.9g s.\\n", *$hil_sample / $hil_rate
  end
end
catch signal SIGUSR1
commands
  silent
  source {orders}
  continue
end
"""
WAIT_WHEN_LOADED = """\
tcatch load {folder}
commands
  silent
  echo Your code is loaded. Set breakpoints, and type continue.\\n
end
"""


def check(scenario: Scenario, stop_at_s: float | None) -> None:
    if not shutil.which(_gdb()[0]):
        raise InputError("--gdb needs the debugger gdb. Install it, or set GDB to its path.")
    latest_s = scenario.duration_s + LONGEST_S
    if stop_at_s is not None and not -scenario.run_in_s <= stop_at_s <= latest_s:
        raise InputError(
            f"--gdb-at is {stop_at_s:g} s, but the run goes from {-scenario.run_in_s:g} s to "
            f"{scenario.duration_s:g} s, and its run-out follows. Give a time in those."
        )


def _gdb() -> list[str]:
    return shlex.split(os.environ.get("GDB", "")) or ["gdb"]


def call(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    folder: Path,
    environment: dict[str, str],
    wait_when_loaded: bool,
    progress: Progress,
) -> Any:
    """Return what the last run of `function(*arguments, progress)` did. `folder` gets the code."""
    (folder / REQUEST).write_bytes(pickle.dumps((function, arguments)))
    script = START.format(signal=int(_call_for_orders()), orders=folder / ORDERS)
    environment = {"OPENBLAS_NUM_THREADS": "1"} | environment
    script += "".join(f"set environment {key}={value}\n" for key, value in environment.items())
    script += WAIT_WHEN_LOADED.format(folder=folder.name) * wait_when_loaded
    (folder / SCRIPT).write_text(script)
    gdb, *own = _gdb()
    options = ["-q", "-iex", "set auto-load python-scripts off", "-x", str(folder / SCRIPT)]
    program = [sys.executable, "-P", "-m", __name__, str(folder)]
    with ExitStack() as held:
        if threading.current_thread() is threading.main_thread():  # Ctrl-C is for gdb
            held.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, _ignore))
        subprocess.run([gdb, *options, "-ex", "run", *own, "--args", *program], stdout=_console())
    if (folder / BEGUN).exists():
        progress(0)
    if not (folder / ANSWER).exists():
        raise WorkerLost("had not finished when the debugger was left")
    answer = pickle.loads((folder / ANSWER).read_bytes())
    if isinstance(answer, BenchError):
        raise answer
    return answer


def _call_for_orders() -> signal.Signals:
    return signal.Signals["SIGUSR1"]  # Windows has none, and never comes here


def _ignore(*_: object) -> None:
    """Unlike SIG_IGN, gdb does not inherit it."""


def _console() -> int | None:
    """A standard output that is not a terminal may be meant for JSON."""
    return None if os.isatty(1) else 2


def follow(session: Session, folder: Path, sample: Any, stop_at_s: float | None) -> None:
    """In gdb's process: tell gdb where the loop counts its samples, and have it stop in time."""
    address, rate = int(ffi.cast("uintptr_t", sample)), float(session.scenario.plant_rate_hz)
    _order(folder, f"set $hil_rate = {rate!r}", f"set $hil_sample = (long long *) {address}")
    if stop_at_s is not None:
        first = next(x for x in session.system.attached.values() if isinstance(x, Users))
        stop = partial(_order, folder, f"tbreak {_step_of(first.program)}")
        session.pause = (round(stop_at_s * rate), stop)


def _step_of(program: Program) -> str:
    if firmware := program.description.firmware:
        return function_in(firmware.periodic[0].text)
    return STEPS[program.description.interface]


def _order(folder: Path, *commands: str) -> None:
    (folder / ORDERS).write_text("\n".join(commands) + "\n")
    signal.raise_signal(_call_for_orders())


def _serve(folder: Path) -> None:
    signal.signal(_call_for_orders(), _ignore)
    (folder / ANSWER).unlink(missing_ok=True)
    function, arguments = pickle.loads((folder / REQUEST).read_bytes())
    try:
        answer = function(*arguments, lambda _: (folder / BEGUN).touch())
    except BenchError as error:
        answer = error
    (folder / ANSWER).write_bytes(pickle.dumps(answer))
    print("The run has ended. Type quit for its verdict, or run to repeat it.", flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
