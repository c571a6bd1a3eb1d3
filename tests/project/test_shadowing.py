import sys

import pytest

from tests.support.tools import call


@pytest.mark.parametrize("name", ["controller.py", "plant.py"])
def test_a_users_script_that_hides_our_package_is_named(name, tmp_path):
    (tmp_path / name).write_text("import hil")
    done = call(sys.executable, name, cwd=tmp_path)
    assert f"{tmp_path / name} hides" in done.stderr
