"""The registers through which chips set and clear their pins, by their makers' names."""

import re

from c_kernels._native import lib

LATCH_NAMES = r"BSRR|BRR|GP[A-H](?:SET|CLEAR|TOGGLE)"


def latches_of(register: str) -> dict[str, int]:
    """Return the members of the same struct that act on a register, each with its action."""
    if register == "ODR":
        return {"BSRR": lib.LATCH_SET_AND_CLEAR, "BRR": lib.LATCH_CLEAR}
    if port := re.fullmatch(r"(GP[A-H])DAT", register):
        actions = {"SET": lib.LATCH_SET, "CLEAR": lib.LATCH_CLEAR, "TOGGLE": lib.LATCH_TOGGLE}
        return {port[1] + name: action for name, action in actions.items()}
    return {}
