"""A command imports only what its job needs, since that is most of a small job's time."""

import sys

from tests.support.tools import call


def test_a_small_run_imports_none_of_the_large_libraries(tmp_path):
    done = call(sys.executable, "-X", "importtime", "-m", "hil", "demo", cwd=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "numpy" in imported
    assert not imported & {"scipy", "matplotlib", "plotly", "pyarrow", "pygraphviz", "pymodbus"}
    assert not imported & {"hil.simulation.controllers.compiler", "hil.recordings.reading"}
