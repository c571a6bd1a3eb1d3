"""The errors that a user can put right. Each message says where, what, and what to do."""


class BenchError(Exception):
    """The base of the bench's errors. `exit_status` is what the command line ends with."""

    exit_status = 1


class InputError(BenchError, ValueError):
    """A file, a setting or an option is wrong."""

    exit_status = 2


class NoSteadyStateError(BenchError):
    """The inverter and the grid have no steady state at the set points asked for."""
