"""Holding the names and values that a user gives against what a controller declares."""

from collections.abc import Iterable, Mapping

from c_kernels._native import ffi
from hil.core.errors import InputError
from hil.simulation.chips.expressions import hint_for
from hil.simulation.controllers.description import TEXT, Value, Variable

FLOAT_MAX = 3.4e38


def spelt_as(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that is meant. Case counts only where two differ in nothing else."""
    alike = [x for x in known if x.lower() == name.lower()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def named(name: str, variables: Iterable[Variable], where: str, what: str) -> Variable:
    by_name = {variable.name: variable for variable in variables}
    if found := spelt_as(name, by_name):
        return by_name[found]
    hint = hint_for(name, list(by_name)) if by_name else "It has none."
    hint = hint or "hil inspect lists them."
    if f"{name}[0]" in by_name:
        hint = "It is an array: give a list, with an entry for each element."
    if name.endswith("[0]") and (first := spelt_as(f"{name[:-3]}[1]", by_name)):
        hint = f'This array counts from 1, so name each element in quotes, as in "{first}".'
    raise InputError(f"{where} is no {what} of the controller. {hint}")


def checked(variable: Variable, value: object, where: str) -> Value:
    """Return the value in the variable's own type, if it fits."""
    if variable.type == TEXT:
        return str(value)
    if not isinstance(value, int | float):
        raise InputError(f"{where} is {value!r}. It must be a number.")
    if not variable.is_real and value != round(value):
        raise InputError(f"{where} is {value:g}. It must be a whole number.")
    least, most = _range(variable)
    if not least <= _as_stored(variable, value) <= most:
        raise InputError(
            f"{where} is {value!r}. The controller allows from {least:.7g} to {most:.7g}."
        )
    return float(value) if variable.is_real else int(value)


def _as_stored(variable: Variable, value: float) -> float:
    """The limits of a float are floats too, so 0.1 must not count as below a limit of 0.1f."""
    if variable.type == "float" and abs(value) < FLOAT_MAX and variable.least is not None:
        stored = float(ffi.cast("float", value))
        return stored if stored in (variable.least, variable.most) else value
    return value


def _range(variable: Variable) -> tuple[float, float]:
    bits = variable.bits
    if variable.is_real:
        most = FLOAT_MAX if bits == 32 else 1.7e308
        least = -most
    elif variable.is_signed:
        least, most = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    else:
        least, most = 0, 2**bits - 1
    return (
        least if variable.least is None else variable.least,
        most if variable.most is None else variable.most,
    )


def parameter_values(
    declared: tuple[Variable, ...], given: Mapping[str, object] | None, where: str
) -> dict[Variable, Value]:
    values = {}
    for name, value in (given or {}).items():
        parameter = named(name, declared, f"{where}parameters.{name}", "parameter")
        values[parameter] = checked(parameter, value, f"{where}parameters.{name}")
    return values
