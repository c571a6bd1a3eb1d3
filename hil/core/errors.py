"""The errors that a user can put right. Each message says where, what, and what to do."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

NOT_CONFIRMED = "THE STOP IS NOT CONFIRMED: the prototype may still be running. Stop it by hand."
NOT_SAFE = "THE SOURCE'S SAFE STATE IS NOT CONFIRMED: it may still be live. Switch it off by hand."


class BenchError(Exception):
    """The base of the bench's errors. `exit_status` is what the command line ends with."""

    exit_status = 1


class InputError(BenchError, ValueError):
    """A file, a setting or an option is wrong."""

    exit_status = 2


class NoSteadyStateError(BenchError):
    """The inverter and the grid have no steady state at the set points asked for."""


class LinkError(BenchError):
    """A link or a device failed. `result` is the `Result` so far, or None if no run had begun."""

    exit_status = 3

    def __init__(self, message: str, result: Any = None) -> None:
        """Keep the message and the result.

        Args:
            message: What failed, and what to do.
            result: The result so far.
        """
        super().__init__(message)
        self.result = result


class StopNotConfirmed(LinkError):
    """A prototype may still be running. `why` says what the stop lacks."""

    alarm = NOT_CONFIRMED

    def __init__(self, why: str = "", result: Any = None) -> None:
        super().__init__(f"{self.alarm} {why}".strip(), result)
        self.why = why


class SourceNotSafe(StopNotConfirmed):
    """A grid simulator may still give any voltage."""

    alarm = NOT_SAFE


@contextmanager
def telling_lack_of_memory() -> Iterator[None]:
    """Turn it into an error for the user, which keeps any stop that is not confirmed."""
    try:
        yield
    except (MemoryError, OSError) as cause:
        if isinstance(cause, OSError) and cause.errno != errno.ENOMEM:
            raise
        error = InputError(
            "The computer has too little free memory for this. Close other programs, or use fewer "
            "inverters, fewer changes of the network or a lower record_rate_hz."
        )
        for doubt in doubts_in(cause):
            add_doubt(error, doubt)
        raise error from cause


def add_doubt(error: BaseException, doubt: StopNotConfirmed) -> None:
    """Let an error that is on its way out also tell of a stop that is not confirmed."""
    if doubt not in doubts_in(error):
        vars(error).setdefault("doubts", []).append(doubt)
        error.add_note(str(doubt))


def doubts_in(error: BaseException) -> list[StopNotConfirmed]:
    own = [error] if isinstance(error, StopNotConfirmed) else []
    return [*own, *vars(error).get("doubts", ())]
