"""A line or a cable, as one π section."""

from typing import NamedTuple

import numpy as np

from plant.netlist import GROUND, Matrix, Netlist, Nodes, between


class Line(NamedTuple):
    """Each matrix has a row for each conductor. Half of `c` is at each end.

    `c` gives the charges from the voltages to ground. If its rows sum to 0, none goes to ground.
    `series_c` is a capacitor in each conductor, or 0 for none.
    """

    name: str
    start: Nodes
    end: Nodes
    r: Matrix
    l: Matrix
    c: Matrix = ()
    series_c: float = 0.0

    def stamp(self, netlist: Netlist) -> None:
        name, count = self.name, len(self.start)
        series = {"per_c": _matrix(np.eye(count) / self.series_c)} if self.series_c else {}
        wiring = between(self.start, self.end)
        netlist.add_coupled(f"{name}.i", wiring, l=self.l, r=self.r, **series)
        if not any(map(any, self.c)):
            return
        c = np.array(self.c) / 2
        floats = np.abs(c.sum(axis=1)).max() < 1e-9 * c.max()
        per_c = _matrix(np.linalg.inv(c + floats * c.max() / count))
        for side, nodes in (("from", self.start), ("to", self.end)):
            wiring = between(nodes, f"{name}.star_{side}" if floats else GROUND)
            netlist.add_coupled(f"{name}.i_c_{side}", wiring, per_c=per_c)


def _matrix(array: np.ndarray) -> Matrix:
    return tuple(map(tuple, array.tolist()))
