"""The C builds without a warning, and each folder includes only what it may."""

import re

import pytest

from c_kernels import SOURCES
from tests.support.tools import must, need

# Each folder may include only some of those above it.
MAY_INCLUDE = {
    "firmware": set(),
    "plant": set(),
    "link": set(),
    "os": set(),
    "devices": {"plant"},
    "world": {"plant"},
    "meters": {"firmware", "plant", "world"},
    "adapters": {"firmware", "plant", "link", "os", "world"},
    "loop": {"firmware", "plant", "devices", "os", "world", "meters", "adapters"},
    "analysis": {"firmware", "plant", "devices"},
    "lanes": {"firmware", "loop"},
    "board": {"firmware", "link"},
}
FREESTANDING = ("firmware", "link")
# These headers call no operating system. Any other, as for a clock or a socket, belongs in os/.
PURE = {"stdint.h", "stddef.h", "stdbool.h", "string.h", "math.h", "emmintrin.h", "immintrin.h"}
PURE |= {"stdarg.h", "stdio.h"}  # to format text in memory
STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fno-math-errno"]
FOLDERS = [name for name in MAY_INCLUDE if (SOURCES / name).is_dir()]


def test_every_folder_has_its_rule():
    assert {path.parent.name for path in SOURCES.rglob("*.[ch]")} == set(FOLDERS)


def test_the_layers_have_one_direction():
    order = list(MAY_INCLUDE)
    for place, folder in enumerate(order):
        assert MAY_INCLUDE[folder] <= set(order[:place])


@pytest.mark.parametrize("folder", FOLDERS)
def test_includes_follow_the_layers(folder):
    text = "".join(path.read_text() for path in (SOURCES / folder).glob("*.[ch]"))
    assert set(re.findall(r'#include "\.\./(\w+)/', text)) <= MAY_INCLUDE[folder]
    system = set(re.findall(r"#include <(.+)>", text))
    if folder in FREESTANDING:
        assert system == {"stdint.h"}
    assert (system <= PURE) == (folder != "os")


@pytest.mark.slow
@pytest.mark.parametrize("folder", [name for name in FOLDERS if name != "board"])
def test_it_builds_without_a_warning(folder, tmp_path):
    extra = ["-Wdouble-promotion", "-ffreestanding"] if folder in FREESTANDING else []
    must(need("cc"), *STRICT, *extra, "-c", *(SOURCES / folder).glob("*.c"), cwd=tmp_path)


def test_the_firmware_needs_no_library_and_has_no_globals(tmp_path):
    sources = (SOURCES / "firmware").glob("*.c")
    flags = ["-ffreestanding", "-fno-stack-protector", "-fno-pic", "-nostdlib", "-r"]
    must(need("cc"), *STRICT, *flags, *sources, "-o", tmp_path / "all.o")
    symbols = [line.split()[-2:] for line in must(need("nm"), tmp_path / "all.o").splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRr")
    assert all(name.startswith("dvoc_") for kind, name in symbols if kind.isupper())
