"""A grid's impedance against frequency, from a CSV file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from c_kernels.arrays import Complexes, Reals
from controller.hardware import Ratings
from hil.core.errors import InputError
from hil.core.files.text import read_text
from hil.recordings.csv_cells import Cells

MAX_BYTES, MAX_ROWS, MAX_TITLE_ROWS = 16 * 2**20, 20_000, 50
HEADINGS = {
    "frequency_hz": r"(f|freq|frequency)(hz)?",
    "r": r"r(pu)?",
    "x": r"x(pu)?",
    "r_ohm": r"r(ohms?|ω)",
    "x_ohm": r"x(ohms?|ω)",
}
WANTED = "Head its columns frequency_hz, r and x, or frequency_hz, r_ohm and x_ohm."


@dataclass(frozen=True)
class ImpedanceTable:
    """The impedance of one phase, per unit, at rising frequencies of the phase quantities."""

    name: str
    frequencies_hz: Reals
    impedance: Complexes

    def at(self, hz: Reals, curved: bool = False) -> Complexes:
        """Join the rows by straight lines, or with `curved` by parabolas.

        Beyond each end, the last row goes on as a resistance with an inductor or a capacitor.
        """
        rows, z = self.frequencies_hz, self.impedance
        within = np.clip(hz, rows[0], rows[-1])
        result = np.interp(within, rows, z)
        if curved and len(rows) > 2:
            bends = np.diff(np.diff(z) / np.diff(rows)) / (rows[2:] - rows[:-2])
            before, after = np.append(bends[0], bends), np.append(bends, bends[-1])
            bend = np.where(abs(before) > abs(after), before, after)
            n = np.clip(np.searchsorted(rows, within) - 1, 0, len(rows) - 2)
            result += bend[n] * (within - rows[n]) * (within - rows[n + 1])
        ratio = (1j * hz + 1e-3) / (1j * within + 1e-3)
        return np.asarray(
            result.real + 1j * result.imag * np.where(result.imag < 0, 1 / ratio, ratio)
        )

    def covers(self, dq_hz: Reals, frame_hz: float) -> np.ndarray:
        """Whether it has both frequencies of the phases that each of the dq frame stands for."""
        low, high = self.frequencies_hz[[0, -1]]
        return np.asarray((np.abs(dq_hz - frame_hz) >= low) & (dq_hz + frame_hz <= high))


def read_table(path: Path, ratings: Ratings) -> ImpedanceTable:
    cells = Cells(read_text(path, MAX_BYTES), str(path))
    rows = [row for row in cells.rows() if not row[1][0].lstrip().startswith("#")]
    headings = (n for n, (_, row) in enumerate(rows[:MAX_TITLE_ROWS]) if _columns(row))
    rows = rows[next(headings, 0) :]
    if not 3 <= len(rows) <= MAX_ROWS + 1:
        raise InputError(f"{path} needs a heading and from 2 to {MAX_ROWS} rows. {WANTED}")
    if not (columns := _columns(rows[0][1])):
        raise InputError(f"{path} does not have each of its three columns once. {WANTED}")
    numbers = np.array([_numbers(cells, row, columns, line) for line, row in rows[1:]])
    ohm = ratings.power_va / ratings.voltage_v**2
    numbers *= [ohm if name.endswith("_ohm") else 1 for name in columns]
    hz, r, x = numbers[np.argsort(numbers[:, 0])].T
    if (twice := hz[1:][np.diff(hz) == 0]).size:
        raise InputError(f"{path} has {twice[0]:g} Hz twice. Keep one row.")
    if not hz[0] <= ratings.frequency_hz <= hz[-1]:
        raise InputError(
            f"{path} goes from {hz[0]:g} to {hz[-1]:g} Hz, without the rated "
            f"{ratings.frequency_hz:g} Hz. Add rows: the operating point depends on them."
        )
    x[hz == 0] = 0
    table = ImpedanceTable(path.name, hz, r + 1j * x)
    if not 1e-6 <= (size := abs(table.at(np.array([ratings.frequency_hz]))[0])) <= 100:
        raise InputError(f"{path} has {size:.3g} pu at the rated frequency. Check its units.")
    return table


def _columns(heading: list[str]) -> dict[str, int]:
    """Return the places of the frequency, the resistance and the reactance, or else nothing."""
    plain = [re.sub(r"[\W_]", "", cell.casefold()) for cell in heading]
    found = [
        (name, n)
        for names in (["frequency_hz"], ["r", "r_ohm"], ["x", "x_ohm"])
        for name in names
        for n, cell in enumerate(plain)
        if re.fullmatch(HEADINGS[name], cell)
    ]
    return dict(found) if [name[0] for name, _ in found] == ["f", "r", "x"] else {}


def _numbers(cells: Cells, row: list[str], columns: dict[str, int], line: int) -> list[float]:
    try:
        hz, r, x = (cells.number(row[n]) for n in columns.values())
    except (ValueError, IndexError):
        hz = r = x = math.nan
    if not abs(hz) + abs(r) + abs(x) < 1e12:
        raise InputError(f"{cells.where}, line {line}: a number is missing or wrong. Mend it.")
    if hz < 0 or r < 0:
        raise InputError(
            f"{cells.where}, line {line}: the frequency or the resistance is negative. The test "
            "needs a passive grid, at frequencies from 0 Hz up."
        )
    return [hz, r, x]
