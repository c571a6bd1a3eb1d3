"""What an IEEE/CIGRE library says of its ports and parameters, and where each lies in a buffer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.simulation.controllers.description import (
    CIGRE,
    MAX_VARIABLES,
    TEXT,
    Description,
    Variable,
    exact_text_at,
    rate_of_step,
    text_at,
)

TYPES = {
    lib.CIGRE_CHAR: "int8_t",
    lib.CIGRE_INT8: "int8_t",
    lib.CIGRE_UINT8: "uint8_t",
    lib.CIGRE_INT16: "int16_t",
    lib.CIGRE_UINT16: "uint16_t",
    lib.CIGRE_INT32: "int32_t",
    lib.CIGRE_UINT32: "uint32_t",
    lib.CIGRE_FLOAT: "float",
    lib.CIGRE_DOUBLE: "double",
    lib.CIGRE_STRING: TEXT,
}
MAX_STATES = 10**8


def describe_cigre(info: Any, where: str) -> Description:
    """`info` is what `Model_GetInfo` returned."""
    if not info or not _is_sound(info):
        raise InputError(
            f"{where}: what Model_GetInfo returns is not laid out as the IEEE/CIGRE interface "
            "demands. Build the model with the header of version 1.1 or later, and without "
            "options that pack structs."
        )
    if info.mode == lib.CIGRE_RMS:
        raise InputError(
            f"{where} is a model for phasor (RMS) simulation only. The bench gives it "
            "instantaneous values, so use the model's EMT version."
        )
    ports = [
        tuple(_ports(listed[0:count] if count else [], where))
        for listed, count in ((info.inputs, info.input_count), (info.outputs, info.output_count))
    ]
    listed = info.parameters[0 : info.parameter_count] if info.parameter_count else []
    return Description(
        CIGRE,
        name=f"{text_at(info.name)} {text_at(info.version)}".strip(),
        sample_rate_hz=rate_of_step(info.step_s) if info.step_s else None,
        inputs=_laid_out(ports[0]),
        outputs=_laid_out(ports[1]),
        parameters=_laid_out(tuple(_parameter(entry, where) for entry in listed)),
    )


def buffer_size(variables: tuple[Variable, ...]) -> int:
    return max((x.place + ffi.sizeof(x.type) for x in variables), default=0) + 8


def _is_sound(info: Any) -> bool:
    lists = (
        (info.input_count, info.inputs),
        (info.output_count, info.outputs),
        (info.parameter_count, info.parameters),
    )
    states = (info.int_state_count, info.float_state_count, info.double_state_count)
    return (
        all(count == 0 or (0 < count <= MAX_VARIABLES and listed) for count, listed in lists)
        and all(0 <= count <= MAX_STATES for count in states)
        and (info.step_s == 0 or 1e-12 < info.step_s < 1e6)
    )


def _variable(entry: Any, where: str) -> Variable:
    name = text_at(entry.name)
    if entry.type not in TYPES:
        raise InputError(f"{where}: {name} has the data type {entry.type}. Types go from 1 to 10.")
    unit, description = text_at(entry.unit), text_at(entry.description)
    return Variable(name, TYPES[entry.type], unit=unit, description=description)


def _ports(listed: Any, where: str) -> Iterator[Variable]:
    for entry in listed:
        port = _variable(entry, where)
        if entry.width > MAX_VARIABLES:
            raise InputError(f"{where}: {port.name} is over {MAX_VARIABLES} wide. Narrow it.")
        if entry.width <= 1:
            yield port
        else:
            yield from (replace(port, name=f"{port.name}[{n}]") for n in range(entry.width))


def _parameter(entry: Any, where: str) -> Variable:
    parameter = _variable(entry, where)
    if parameter.type == TEXT:
        return replace(parameter, default=exact_text_at(entry.initial.text))
    default, least, most = (
        ffi.cast(f"{parameter.type} *", ffi.addressof(value))[0]
        for value in (entry.initial, entry.least, entry.most)
    )
    if least >= most:  # the model has left them out
        least = most = None
    return replace(parameter, default=default, least=least, most=most, fixed=bool(entry.fixed))


def _laid_out(members: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """Give each its offset, as a compiler does in a struct."""
    placed, end = [], 0
    for member in members:
        offset = end + -end % ffi.alignof(member.type)
        placed.append(replace(member, place=offset))
        end = offset + ffi.sizeof(member.type)
    return tuple(placed)
