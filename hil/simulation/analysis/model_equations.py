"""The equations of the running models and their islands, with their slopes.

The unknowns are each model's values, and then the network's as pairs of real numbers. An island
without a live source has the frame of its first inverter. That one's delta is then no unknown, and
its place holds the frame's frequency.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Complexes, Reals
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis import linear
from hil.simulation.analysis.pencil import Pencil
from plant.balanced import Balanced
from plant.factors import Cells, Indices, cells_at, joined
from plant.model import Models

GRID_INPUTS, OUTPUTS = len(linear.GRID_INPUTS), len(linear.UNIT_OUTPUTS)
LEAK = 1e-7  # a lossless loop or a trapped charge would neither grow nor decay
STEP = 1e-6  # of the differences
AXES = np.arange(2)


class Unpacked(NamedTuple):
    """`given` has each model's values, its set points and its frame's frequency."""

    given: Reals
    z: Complexes
    offsets: Reals  # of the frame of each of the network's unknowns


class ModelEquations:
    """`kept` are those of the network's unknowns that lie in these islands, or with the source."""

    def __init__(self, network: Balanced, inputs: Inputs, has_mass: bool) -> None:
        self.inputs, self.units = inputs, np.array(inputs.running)
        whole = network.equations(inputs.network)
        parts, nodes = whole.parts, network.nodes[self.units]
        wanted = np.zeros(whole.size, bool)
        wanted[parts[nodes]] = wanted[parts[whole.source]] = True
        self.kept = np.flatnonzero(wanted[parts])
        place = np.full(whole.size, -1)
        place[self.kept] = np.arange(len(self.kept))
        rows, columns = place[whole.rates.rows], place[whole.rates.columns]
        inside = (rows >= 0) & (columns >= 0)
        self._rates = Cells(rows[inside], columns[inside], whole.rates.values[inside])
        self._mass = whole.mass[self.kept] * has_mass
        self._source, self._nodes = place[whole.source], place[nodes]
        self._turns, self._weights = network.turns[self.units], network.weights[self.units]
        self._s_refs = np.array([inputs.units[n].s_ref for n in inputs.running], complex)

        leader = np.full(whole.size, -1)  # the model whose frame each island has
        leader[parts[nodes[::-1]]] = np.arange(len(nodes))[::-1]
        if inputs.grid_voltage:
            leader[parts[whole.source]] = -1
        self._leader_of_unit, self._leader_of_unknown = (
            leader[parts[nodes]],
            leader[parts[self.kept]],
        )
        self.leaders = np.flatnonzero(self._leader_of_unit == np.arange(len(nodes)))

    def packed(self, values: Reals, offsets: Reals, z: Complexes) -> Reals:
        values = values.copy()
        values[self.leaders, 0] = offsets[self.leaders]
        return np.concatenate([values.ravel(), z.view(float)])

    def unpacked(self, models: Models, u: Reals, deltas: Reals) -> Unpacked:
        """The leaders have their angles from `deltas`."""
        count, size = len(self.units), models.size
        given = np.empty((count, size + 3))
        given[:, :size] = u[: count * size].reshape(count, size)
        offsets = np.append(given[:, 0], self.inputs.grid_omega_offset)
        given[self.leaders, 0] = deltas[self.leaders]
        given[:, size], given[:, size + 1] = self._s_refs.real, self._s_refs.imag
        given[:, -1] = offsets[self._leader_of_unit]
        return Unpacked(given, u[count * size :].view(complex), offsets[self._leader_of_unknown])

    def mass(self, models: Models) -> Reals:
        own = np.tile(np.arange(models.size) < models.order, (len(self.units), 1))
        own[self.leaders, 0] = False
        return np.concatenate([own.ravel(), self._mass.repeat(2)])

    def residual(self, models: Models, at: Unpacked) -> Reals:
        rates, points = models.evaluate(at.given)
        pulled = self._pulls(models) * at.z[self._nodes]
        rates[:, 2] += pulled.real
        rates[:, 3] += pulled.imag
        sums = -1j * at.offsets * self._mass * at.z
        np.add.at(sums, self._rates.rows, self._rates.values * at.z[self._rates.columns])
        np.add.at(sums, self._nodes, self._weights * points["ig"])
        sums[self._source] += self.inputs.grid_voltage
        return np.concatenate([rates.ravel(), sums.view(float)])

    def pencil(self, models: Models, at: Unpacked, own_frames: bool, ports: bool = False) -> Pencil:
        """With `own_frames`, each ig is in its oscillator's frame. That holds in a steady state.

        With `ports`, it has its inputs and outputs.
        """
        count, size = len(self.units), models.size
        first, end = count * size, count * size + 2 * len(self.kept)
        slopes, pulls = slopes_of(models, at.given), self._pulls(models).astype(complex)
        if own_frames and models.order > 2:
            slopes = _in_own_frames(slopes, at.given)
            pulls *= np.exp(-1j * at.given[:, 0])

        # Each slope's column. What no unknown or input moves goes to one beyond the last.
        own, grid = np.arange(first).reshape(count, size), end + 2 * count
        frames = np.append(own[:, 0], grid + 2)
        set_points = end + np.arange(2 * count).reshape(count, 2)
        columns = np.hstack([own, set_points, frames[self._leader_of_unit, None]])[:, None, :]
        columns[self.leaders, 0, 0] = grid + GRID_INPUTS
        pairs = first + 2 * np.arange(len(self.kept))[:, None] + AXES
        currents = slopes[:, size : size + 2] * self._weights[:, None, None]
        turning = (-1j * self._mass * at.z).view(float).reshape(-1, 2)
        network = self._rates.plus_diagonal(-(1j * at.offsets + LEAK * own_frames) * self._mass)
        parts = [
            cells_at(own[:, :, None], columns, slopes[:, :size]),
            cells_at(pairs[self._nodes, :, None], columns, currents),
            _as_pairs(own[:, 2:4], pairs[self._nodes], pulls),
            _as_pairs(pairs[network.rows], pairs[network.columns], network.values),
            cells_at(pairs, frames[self._leader_of_unknown, None], turning),
        ]
        if ports:
            outputs = end + np.arange(count * OUTPUTS).reshape(count, OUTPUTS, 1)
            parts.append(cells_at(outputs, columns, slopes[:, size + 2 :]))
            parts.append(
                Cells(pairs[self._source], grid + AXES, np.array([1, self.inputs.grid_voltage]))
            )
        cells = joined(*parts)
        cells = Cells(*(x[cells.values != 0] for x in cells))
        return Pencil(
            self.mass(models), cells, (2 * count + GRID_INPUTS) * ports, count * OUTPUTS * ports
        )

    def _pulls(self, models: Models) -> Reals:
        """What its bus's voltage adds to the rate of each ig."""
        return np.asarray(-self._turns / models.impedances.imag)


def slopes_of(models: Models, given: Reals) -> Reals:
    """Return [model][its rates, ig and its outputs][what it is given]."""
    if models.order == 4:
        return _by_way_of_the_reference(models, given)
    moves = np.array([STEP, -STEP])[:, None, None, None] * np.eye(given.shape[1])[:, None, :]
    moved = given + moves
    rates, points = models.evaluate(moved)
    e, ig = points["e"], points["ig"]
    power = e * ig.conj()
    others = (
        ig.real,
        ig.imag,
        power.real,
        power.imag,
        abs(e),
        abs(points["i"]),
        points["omega_offset"],
    )
    found: NDArray[Any] = np.concatenate([rates, np.stack(others, axis=-1)], axis=-1)
    spans = (moved[0] - moved[1]).sum(axis=-1, keepdims=True)
    return np.asarray(((found[0] - found[1]) / spans).transpose(1, 2, 0))


def _by_way_of_the_reference(models: Models, given: Reals) -> Reals:
    """Over ig, a limiting model bends too sharply for differences. Over i_ref it is smooth.

    Those are the slopes of 2 states, but for ig's turning along with delta, which is at rest.
    """
    points, smooth = models.evaluate(given)[1], given.copy()
    smooth[:, 2], smooth[:, 3] = points["i_ref"].real, points["i_ref"].imag
    slopes = slopes_of(Models(models.records, 2), smooth)
    slopes[:, 2] -= given[:, 3, None] * slopes[:, 0]
    slopes[:, 3] += given[:, 2, None] * slopes[:, 0]
    to_states = np.tile(np.eye(given.shape[1]), (len(given), 1, 1))
    to_states[:, 2:4] = slopes[:, 4:6]
    slopes = slopes @ np.linalg.inv(to_states)
    slopes[:, 4:6] = np.eye(2, given.shape[1], 2)
    return np.asarray(slopes)


def _in_own_frames(slopes: Reals, given: Reals) -> Reals:
    """A change of ig is the change in the oscillator's frame, turned by delta, and j ig Δdelta."""
    count, rows, columns = slopes.shape
    axis, ig = np.exp(1j * given[:, 0]), given[:, 2] + 1j * given[:, 3]

    def turning(size: int, turn: Complexes, with_delta: Complexes) -> Reals:
        matrix = np.tile(np.eye(size), (count, 1, 1))
        for column, x in ((0, with_delta), (2, turn), (3, 1j * turn)):
            matrix[:, 2, column], matrix[:, 3, column] = x.real, x.imag
        return matrix

    return turning(rows, 1 / axis, -1j * ig / axis) @ slopes @ turning(columns, axis, 1j * ig)


def _as_pairs(rows: Indices, columns: Indices, values: Complexes) -> Cells:
    blocks = np.array([[values.real, -values.imag], [values.imag, values.real]]).transpose(2, 0, 1)
    return cells_at(rows[:, :, None], columns[:, None, :], blocks)
