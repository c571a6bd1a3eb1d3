"""Tunings that differ from `grid-code` in a few keys."""

import tomli_w

from hil.core.files.tables import merged
from hil.scenarios.tuning import load_tuning


def grid_code_with(**tables):
    return merged(load_tuning("grid-code"), tables)


def tuning_file(folder, tables):
    (folder / "tuning.toml").write_text(tomli_w.dumps(tables))
    return folder / "tuning.toml"
