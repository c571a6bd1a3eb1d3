"""An inverter's filter on a line, as the plant's matrices have it. Its two axes are alike."""

from typing import NamedTuple

from c_kernels.arrays import Reals
from controller.hardware import Filter
from plant.coordinates import SOURCE
from plant.elements.filter import parts_of
from plant.layout import layout_for
from plant.network import Network
from plant.settings import Line
from plant.state_space import state_space

STRONG_GRID, STRONGEST_GRID = (Line(scr=scr, x_over_r=6).impedance for scr in (20, 50))


class Axis(NamedTuple):
    """(i, e, ig)′ = `a` (i, e, ig) + `bridge` u + `source` v. See `StateSpace` for `entry`."""

    a: Reals
    bridge: Reals
    source: Reals
    entry: Reals


def one_axis(f: Filter, line: complex) -> Axis:
    network = Network(line)
    space = state_space(layout_for((parts_of(f),), [network]), network)
    rates, states = space.rates[::2], slice(SOURCE, -2, 2)
    return Axis(rates[:, states], rates[:, -2], rates[:, 0], space.entry[::2, states])
