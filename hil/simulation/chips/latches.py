"""The registers through which chips set and clear their pins, by their makers' names."""

import re

from c_kernels._native import lib

LATCH_NAMES = r"BSRR|BRR|GP[A-H](?:SET|CLEAR|TOGGLE)|gpioDataReg"  # the last is in TI's driverlib
C2000_PINS = range(0x7F00, 0x7F40, 8)  # the addresses of GPADAT to GPHDAT


def latches_of(register: str) -> dict[str, int]:
    """Return the members of the same struct that act on a register, each with its action."""
    if register == "ODR":
        return {"BSRR": lib.LATCH_SET_AND_CLEAR, "BRR": lib.LATCH_CLEAR}
    if port := re.fullmatch(r"(GP[A-H])DAT", register):
        actions = {"SET": lib.LATCH_SET, "CLEAR": lib.LATCH_CLEAR, "TOGGLE": lib.LATCH_TOGGLE}
        return {port[1] + name: action for name, action in actions.items()}
    return {}


def latches_at(address: int | None) -> dict[int, int]:
    """Return the addresses of the registers that act on one of a C2000, each with its action."""
    if address is None or address not in C2000_PINS:
        return {}
    return {address + 2 * n: action for n, action in enumerate(latches_of("GPADAT").values(), 1)}
