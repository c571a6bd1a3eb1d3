"""A scan's folder."""

import io
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from hil.core.files.atomic import new_files
from hil.results.folder import write_findings
from hil.scenarios.scenario import Scenario
from hil.studies.scans.outcome import SCAN_FORMAT, Scan

CSV, MATLAB = FILES = ("admittance.csv", "admittance.mat")


def load_writers(share: float) -> None:
    """Import what the folder needs, while this process only waits for a worker."""
    for module in ("hil.pages.scan_report", "scipy.io"):
        import_module(module)


def write_folder(folder: Path, scan: Scan, scenario: Scenario) -> None:
    from hil.pages.scan_report import scan_report

    new_files({folder / CSV: _csv(scan), folder / MATLAB: _matlab(scan, scenario)}, overwrite=False)
    summary = scan.summary()
    loci = [(point.stability.loci_hz, point.stability.loci) for point in scan.points]
    write_findings(folder, summary, scan_report(summary, loci, scenario), scenario)


def _columns(number: int, point: Scan) -> dict[str, Reals]:
    y, sequences = point.admittance.reshape(-1, 4).T, point.sequence_admittance.reshape(-1, 4).T
    values = {
        **dict(zip(("y_dd", "y_dq", "y_qd", "y_qq"), y, strict=True)),
        **dict(zip(("y_pp", "y_pn", "y_np", "y_nn"), sequences, strict=True)),
        "p_over_angle": point.p_over_angle,
        "q_over_voltage": point.q_over_voltage,
    }
    return {
        "point": np.full(len(point.frequencies_hz), number, float),
        "frequency_hz": point.frequencies_hz,
        **{
            f"{name}_{part}": numbers
            for name, x in values.items()
            for part, numbers in (("re", x.real), ("im", x.imag))
        },
        **{key: getattr(point, key) for key in ("passivity", "error", "settled", "linear")},
    }


def _csv(scan: Scan) -> bytes:
    tables, text = [_columns(n, point) for n, point in enumerate(scan.points, 1)], io.BytesIO()
    rows = np.vstack([np.column_stack(list(table.values())) for table in tables])
    np.savetxt(text, rows, "%.9g", ",", header=",".join(tables[0]), comments="")
    return text.getvalue()


def _matlab(scan: Scan, scenario: Scenario) -> bytes:
    """Matrices are [row, column, frequency, point], as MATLAB's `frd` takes them."""
    from scipy.io import savemat

    def of_all(key: str) -> np.ndarray:
        x = np.array([getattr(point, key) for point in scan.points])
        return x.transpose(2, 3, 1, 0) if x.ndim == 4 else x.T

    keys = ["admittance", "sequence_admittance", "grid_impedance", "p_over_angle", "q_over_voltage"]
    keys += ["loop_gain", "passivity", "error", "settled", "linear", "voltage", "current"]
    variables: dict[str, Any] = {
        "format": SCAN_FORMAT,
        "names": np.array([point.name for point in scan.points], object),
        "frequencies_hz": scan.frequencies_hz,
        "base_ohm": scenario.ratings_at(scenario.grid_bus).impedance_base_ohm,
        **{key: of_all(key) for key in keys},
    }
    savemat(file := io.BytesIO(), variables, oned_as="column")  # type: ignore[arg-type]
    return file.getvalue()
