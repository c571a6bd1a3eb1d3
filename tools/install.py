"""For make.bat: install this tree into this Python, as the Makefile's rules do."""

import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = Path("pyproject.toml")


def renew(what: str, sources: list[Path], *wanted: str) -> None:
    done = Path(sys.prefix, f"has {what}")
    if not done.exists() or any(x.stat().st_mtime > done.stat().st_mtime for x in sources):
        print(f"Installing {what}. The first time, this takes minutes.", flush=True)
        if status := subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted]):
            raise SystemExit(status)
        done.touch()


if __name__ == "__main__":
    project = tomllib.loads(PROJECT.read_text("utf-8"))
    kernels = [*Path("c_kernels").glob("*/*.[ch]"), Path("c_kernels/build.py")]
    # The same zig then builds the kernels and users' code, and its own C library only once.
    renew("the compiler", [PROJECT], *project["build-system"]["requires"])
    renew("the bench", [PROJECT, *kernels], "--no-build-isolation", "--editable", ".")
    if sys.argv[1:] == ["test"]:
        renew(
            "what the tests need",
            [PROJECT],
            *project["project"]["optional-dependencies"]["fmu"],
            "pytest-timeout",
        )
