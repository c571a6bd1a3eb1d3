"""For make.bat: install this tree into this Python, as the Makefile's rules do."""

import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = Path("pyproject.toml")


def renew(stamp: str, sources: list[Path], *wanted: str) -> None:
    done = Path(sys.prefix, stamp)
    if not done.exists() or any(x.stat().st_mtime > done.stat().st_mtime for x in sources):
        print("Installing. The first time, this takes a few minutes.", flush=True)
        if status := subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted]):
            raise SystemExit(status)
        done.touch()


if __name__ == "__main__":
    kernels = [*Path("c_kernels").glob("*/*.[ch]"), Path("c_kernels/build.py")]
    renew("built", [PROJECT, *kernels], "--editable", ".")
    if sys.argv[1:] == ["test"]:
        extras = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["optional-dependencies"]
        renew("test", [PROJECT], *extras["test"])
