"""Tunings that differ from `grid-code` in a few keys."""

import tomli_w

from hil.core.files.tables import merged
from hil.scenarios.tuning import load_tuning

GEARED = {
    "dc": {"precharge_ohm": 150, "discharge_max_a": 8, "charge_max_a": 8},
    "contactors": {"ac": True},
}


def grid_code_with(**tables):
    return merged(load_tuning("grid-code"), tables)


def tuning_file(folder, tables):
    (folder / "tuning.toml").write_text(tomli_w.dumps(tables))
    return folder / "tuning.toml"


def not_passed(validation):
    """Return why each test has not passed. `grid-code` wants its islands, so it detects none."""
    tests = validation.tests.items()
    return {n: x.reasons or x.notes for n, x in tests if not (x.passed or "unintentional" in n)}
