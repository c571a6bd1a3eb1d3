"""A topology in a steady state, and from one sample to the next, as phasors.

The bridges and the source drive a positive sequence. In a balanced network only that flows. In
any other, the negative and zero sequences and the currents of single phases are phasors too. Each
inverter is then taken to keep its capacitor's voltage balanced, and not to answer those.
"""

import numpy as np

from c_kernels.arrays import Complexes, Reals
from plant.caches import kept
from plant.coordinates import FILTER_VECTORS, SOURCE, Coordinates
from plant.held_ports import ports_of
from plant.layout import Layout
from plant.network import Network
from plant.ports import as_phasor, readings
from plant.state_space import StateSpace, state_space
from plant.tables import ORDERS, Tables

VECTORS = len(FILTER_VECTORS)
POSITIVE = np.array([[1], [-1j]] * (SOURCE // 2))  # the two axes of a vector that turns forward
REACHED = 1e-10  # of a response. Less is rounding
# A lossless loop or a trapped charge would neither grow nor decay. This much is lost in a sample.
LEAK = 4e-9


@kept(lambda coordinates: coordinates.states > 50)
def _drives(coordinates: Coordinates, step: complex) -> Complexes:
    """Return the columns under each bridge, and under a source whose rate of change is `step`."""
    back, first_u = coordinates.sequences[1], SOURCE + coordinates.states
    count = (coordinates.columns - first_u) // 2
    drives = np.zeros((coordinates.columns, count + 1), complex)
    drives[:SOURCE, -1:] = POSITIVE * step**ORDERS
    for n in range(count):
        drives[first_u + 2 * n : first_u + 2 * n + 2, n] = back[2 * VECTORS * n :][:2, VECTORS * n]
    return drives


@kept(lambda space: space.layout.is_large)
def response(space: StateSpace, s: complex) -> Complexes:
    """Return each of the `sequences` under each bridge and then the source, at the frequency s."""
    return _answer(space, s, _drives(space.coordinates, s).copy())


def _answer(space: StateSpace, s: complex, columns: Complexes) -> Complexes:
    """Fill in the circuit's own states, under what else these columns have."""
    count = space.coordinates.physical
    x, rates = slice(SOURCE, SOURCE + count), space.rates[:count]
    matrix = np.negative(rates[:, x], dtype=complex)
    matrix.ravel()[:: count + 1] += s
    columns[x] = np.linalg.solve(matrix, _product(rates, columns))
    return np.asarray(space.coordinates.sequences[0].dot(_product(space.readings, columns)))


def _product(real: Reals, columns: Complexes) -> Complexes:
    """Without a complex copy of the real matrix."""
    return np.asarray(real.dot(columns.view(float)).view(complex))


def _port_response(space: StateSpace, s: complex, devices: tuple[int, ...]) -> Complexes:
    """The same, under the emf of each of some devices."""
    coordinates = space.coordinates
    columns, back = np.zeros((coordinates.columns, len(devices)), complex), coordinates.sequences[1]
    for column, n in zip(columns.T, devices, strict=True):
        rows = coordinates.port_sequences[n]
        column[SOURCE : SOURCE + coordinates.states] = back[:, rows] @ s ** np.arange(len(rows))
    return _answer(space, s, columns)


class Island:
    """The sequences that some bridges and `devices` reach, and the source if it is `connected`.

    `rows` are their numbers, those of the bridges' own filters first. All other bridges block.
    """

    def __init__(
        self,
        layout: Layout,
        network: Network,
        units: tuple[int, ...],
        connected: bool,
        omega: float,
        devices: tuple[int, ...] = (),
    ) -> None:
        others = (1 << len(layout.filters)) - 1 - sum(1 << n for n in units)
        self.layout, self.network = layout, network._replace(blocked=others) if others else network
        self.coordinates = (space := state_space(layout, self.network)).coordinates
        self._units, self._columns = units, [*units, len(layout.filters)]
        first, self.space = response(space, 1j * omega), space
        self._responses, self._everything = {omega: first}, not others
        self.devices, reached = devices, b""
        if devices or self.coordinates.physical > 2 * VECTORS * len(units):  # beside their filters
            sizes = np.abs(first if connected else first[:, :-1]).max(axis=1)
            if devices:
                sizes += np.abs(_port_response(space, 1j * omega, devices)).max(axis=1)
            reached = (sizes > REACHED).tobytes()
        self.rows, self._to, self.back = _chosen(self.coordinates, units, reached)

    def response(self, omega: float) -> Complexes:
        """Return the `rows` under each of its bridges, the source, and each of its devices.

        Two more rows for each device give its voltage and its current.
        """
        if (found := self._responses.get(omega)) is None:
            found = response(self.space, 1j * omega)
        found = found.take(self.rows, axis=0)
        found = found if self._everything else found.take(self._columns, axis=1)
        if not self.devices:
            return found
        found = np.hstack([found, _port_response(self.space, 1j * omega, self.devices)[self.rows]])
        on_rows, on_source = self._readings(readings(self.space), omega)
        read = on_rows @ found
        read[:, len(self._units)] += on_source
        return np.vstack([found, read])

    def _readings(self, of_all: Reals, omega: float) -> tuple[Complexes, Complexes]:
        """Return each device's voltage and current, from the `rows` and from the source."""
        ports = self.coordinates.ports
        own = np.concatenate([as_phasor(ports[n][1], of_all[n, :2]) for n in self.devices])
        source = _drives(self.coordinates, 1j * omega)[:, -1]
        return own[:, SOURCE : SOURCE + len(self.back)] @ self.back, own @ source

    def device_readings(self, tables: Tables, transition: Complexes, omega: float) -> Complexes:
        """See `analysis_device_step`."""
        on_rows, on_source = self._readings(ports_of(tables)[0], omega)
        count, rows = len(self.rows), np.zeros((len(self.devices), 3, len(transition)), complex)
        rows[:, :2, :count] = on_rows.reshape(-1, 2, count)
        rows[:, :2, count + len(self._units)] = on_source.reshape(-1, 2)
        rows[:, 2] = on_rows[1::2] @ transition.T
        return rows

    def transition(self, tables: Tables, angle: float, delays: list[float]) -> Complexes:
        """See `analysis_loop`. In a sample the source turns by `angle`."""
        count, states = len(self.rows), tables.states
        drives, whole = _drives(self.coordinates, 1j * angle), tables.whole[:, :states]
        drives = drives if self._everything else drives[:, self._columns]
        moved = np.zeros((count + 2 * len(delays) + 1, states), complex)
        moved[:count] = self.back.T.dot(whole[SOURCE : SOURCE + states])
        moved[count : -len(delays)] = drives.T.dot(whole)
        for delay in set(delays) - {1}:
            u = slice(SOURCE + states, tables.columns)
            late = drives[u, :-1].T @ tables.of_columns(np.array([1 - delay]), u)[0, :, :states]
            moved[-len(delays) :] += late * np.equal(delays, delay)[:, None]
        return np.asarray(moved.dot(self._to))


@kept(lambda coordinates: coordinates.states > 50)
def _chosen(
    coordinates: Coordinates, units: tuple[int, ...], reached: bytes
) -> tuple[np.ndarray, Complexes, Complexes]:
    own = [VECTORS * n + k for n in units for k in range(VECTORS)]
    held = [len(coordinates.pairs) + VECTORS * n + k for n in units for k in (0, 1)]
    others = sorted({n for n, is_reached in enumerate(reached) if is_reached} - {*own, *held})
    rows, (to, back) = np.array([*own, *others], int), coordinates.sequences
    leaks = np.where(np.arange(len(rows)) < len(own), 1, 1 - LEAK)
    return rows, to[rows].T * leaks, back[:, rows]


@kept(lambda layout: layout.is_large)
def admittances(layout: Layout, network: Network, order: int) -> tuple[Complexes, Complexes]:
    """Return each inverter's `ig` at a harmonic: its positive sequence, and its negative one.

    The columns are for a voltage at each inverter, and then at the source. An inverter's is that
    of its capacitor, or of its bridge if it has none. A rectifier is taken to block.
    """
    if blocking := (site := layout.site).rectifiers:
        others = tuple(x for x in site.elements if x not in blocking)
        layout = layout._replace(site=site._replace(elements=others, devices=()))
    space, count = state_space(layout, network), len(layout.filters)
    found = response(space, 1j * order or 1e-7)
    negative = found[len(space.coordinates.pairs) :]
    currents = np.concatenate([x[2 : VECTORS * count : VECTORS] for x in (found, negative)])
    ports = np.eye(count + 1, dtype=complex)
    for n, parts in enumerate(layout.filters):
        if parts.c:  # with a trace of resistance, capacitors in parallel are ports of their own
            ports[n] = found[VECTORS * n + 1] + 1e-7 * currents[n]
    both = np.asarray(np.linalg.solve(ports.T, currents.T).T, complex)
    return both[:count], both[count:]


def idle_state(layout: Layout, network: Network, omega: float) -> Complexes:
    """Return the states' phasors under a source of 1 pu, while all bridges block."""
    space = state_space(layout, network._replace(blocked=(1 << len(layout.filters)) - 1))
    return np.asarray(space.coordinates.sequences[1] @ response(space, 1j * omega)[:, -1])


def zero_sequence_state(layout: Layout, network: Network, omega: float) -> Complexes:
    """Return the states' phasors under a source that has only a zero sequence, of 1 pu."""
    space = state_space(layout, network)
    count, zero = space.coordinates.physical, SOURCE + space.coordinates.source_zero
    columns, x = np.zeros(space.coordinates.columns, complex), slice(SOURCE, SOURCE + count)
    columns[zero : zero + 4] = (1j * omega) ** np.arange(4)
    matrix = 1j * omega * np.eye(count) - space.rates[:count, x]
    columns[x] = np.linalg.solve(matrix, space.rates[:count] @ columns)
    return np.asarray(space.entry[:count] @ columns)
