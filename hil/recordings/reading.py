"""Reading a recording, in the format that its file's ending names."""

import os
from pathlib import Path

import numpy as np

from hil.core.errors import InputError
from hil.core.files.text import check_size
from hil.recordings.csv_reader import read_csv
from hil.recordings.matlab_reader import read_mat
from hil.recordings.packed_readers import read_parquet, read_tdms, read_xlsx
from hil.recordings.recording import MAX_FILE_BYTES, Recording

COMTRADE = (".cfg", ".dat", ".cff")
PACKED = {".mat": read_mat, ".parquet": read_parquet, ".tdms": read_tdms}
PACKED |= dict.fromkeys((".xlsx", ".xlsm"), read_xlsx)
OUT_OF_RANGE = 9e37  # what an oscilloscope writes for a clipped or missing sample


def read_recording(file: str | os.PathLike[str], *, encoding: str | None = None) -> Recording:
    """Read COMTRADE (.cfg, .dat or .cff), .mat, .parquet, .tdms or .xlsx, or else CSV.

    Args:
        file: The recording's path.
        encoding: The code page of its text, such as "cp1251", if that is not Unicode.
    """
    path = Path(file)
    with np.errstate(all="ignore"):
        if (ending := path.suffix.lower()) in PACKED:
            recording = _unpacked(path, ending)
        elif ending in COMTRADE:
            from hil.recordings.comtrade_reader import read_comtrade  # its package loads pandas

            recording = read_comtrade(path, encoding)
        else:
            recording = read_csv(path, encoding)
        for values in (channel.values for channel in recording.channels):
            values[(values > OUT_OF_RANGE) | (values < -OUT_OF_RANGE)] = np.nan
    if not -1e12 < recording.time_s.min() <= recording.time_s.max() < 1e12:
        raise InputError(f"{path}: its times are not all sensible numbers. Check its sample rate.")
    return recording


def _unpacked(path: Path, ending: str) -> Recording:
    check_size(path, MAX_FILE_BYTES)
    try:
        return PACKED[ending](path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # for a damaged file, these libraries raise all kinds
        raise InputError(
            f"{path} is damaged, or is no {ending} file ({str(error)[:200]}). Save it again."
        ) from None
