"""pandapower's power flows, of a whole network and of what a site keeps of it."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.studies.importing.draft import rows
from hil.studies.importing.reading import Net, pandapower

UNBALANCED_GROUPS = {"dyn", "ynyn", "yzn"}  # for any other, its result is wrong


@contextmanager
def quietly() -> Iterator[None]:
    """pandapower's warnings are about its own upkeep, and its log about its speed."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def solved(net: Net) -> Net | None:
    """Return a copy with the results, or None if the power flow does not converge."""
    net = copy.deepcopy(net)
    with suppress(pandapower().LoadflowNotConverged):
        pandapower().runpp(net, numba=False, calculate_voltage_angles=True, max_iteration=50)
        return net
    return None


def solved_by_phase(net: Net) -> Net | None:
    """Return a copy with the results of each phase, or None if pandapower cannot give them."""
    if not {str(x["vector_group"]).lower() for x in rows(net, "trafo")} <= UNBALANCED_GROUPS:
        return None
    net = copy.deepcopy(net)
    with suppress(Exception):  # it has no one error for data of the zero sequence that are missing
        pandapower().runpp_3ph(net, numba=False)
        if net.res_bus_3ph.vm_a_pu.notna().sum() > len(net.ext_grid):
            return net
    return None
