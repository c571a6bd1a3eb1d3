"""Write a wheel for each platform to dist/. It needs x86-64 Linux, with GCC."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
# setup.py has zig's target for each. The one for macOS is linked, but has never been run.
PLATFORMS = ("win_amd64", "manylinux_2_28_x86_64", "manylinux_2_28_aarch64", "macosx_13_0_arm64")


def python(*arguments: str | Path, **environment: str) -> None:
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)


def main(platforms: list[str]) -> None:
    """Each is built from the source archive, so none has a file that only lies in this tree."""
    with tempfile.TemporaryDirectory() as scratch:
        python("build", "--sdist", "--no-isolation", "--outdir", scratch, ROOT)
        (archive,) = Path(scratch).glob("*.tar.gz")

        def build(platform: str) -> None:
            for old in ROOT.glob(f"dist/*-{platform}.whl"):
                old.unlink()
            options = ["--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-index"]
            python("pip", "wheel", *options, "-w", ROOT / "dist", archive, DVOC_HIL_WHEEL=platform)
            print(*ROOT.glob(f"dist/*-{platform}.whl"), flush=True)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(build, platforms))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PLATFORMS):
        raise SystemExit(f"{unknown.pop()} is no platform. Choose from: {', '.join(PLATFORMS)}.")
    main(sys.argv[1:] or list(PLATFORMS))
