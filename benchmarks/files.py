"""Reading a million rows of a four-channel capture, beside pyarrow's own time for that file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import csv

import hil
from benchmarks.measure import medians
from benchmarks.tables import figure, print_table

ROWS = 10**6


def main() -> None:
    time_s = np.arange(ROWS) * 1e-6
    channels = {f"CH{n}": np.cos(377 * time_s + n).round(6) for n in range(1, 5)}
    stamps = np.datetime64("2024-03-04T12:00", "us") + np.arange(ROWS)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for title, times in (("CSV", time_s.round(6)), ("CSV with dates", stamps)):
            file = Path(scratch, f"{title}.csv")
            csv.write_csv(pyarrow.table({"TIME": times} | channels), file)
            jobs = {"ours": partial(hil.read_recording, file), "its": partial(csv.read_csv, file)}
            ours, its = medians(jobs).values()
            rows.append([title, figure(ours, 2), figure(ours / its, 2)])
        for title, ending in (("COMTRADE", ".cfg"), ("MATLAB", ".mat"), ("Parquet", ".parquet")):
            hil.export(file, other := file.with_suffix(ending))
            (ours,) = medians({title: partial(hil.read_recording, other)}, rounds=3).values()
            rows.append([title, figure(ours, 2), ""])
    print_table(("A million rows of four channels", "CPU, s", "Over pyarrow's own time"), rows)
