"""For make.bat: install this tree into this Python, as the Makefile's rules do."""

import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = Path("pyproject.toml")


def renew(stamp: str, sources: list[Path], *wanted: str) -> None:
    done = Path(sys.prefix, stamp)
    if not done.exists() or any(x.stat().st_mtime > done.stat().st_mtime for x in sources):
        print(f"Installing {' '.join(wanted)}. This may take minutes.", flush=True)
        if status := subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted]):
            raise SystemExit(status)
        done.touch()


if __name__ == "__main__":
    project = tomllib.loads(PROJECT.read_text("utf-8"))
    kernels = [*Path("c_kernels").glob("*/*.[ch]"), Path("c_kernels/build.py")]
    # The same zig then builds the kernels and users' code, and its own C library only once.
    renew("tools", [PROJECT], *project["build-system"]["requires"])
    renew("built", [PROJECT, *kernels], "--no-build-isolation", "--editable", ".")
    if sys.argv[1:] == ["test"]:
        renew("test", [PROJECT], *project["project"]["optional-dependencies"]["test"])
