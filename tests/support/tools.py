"""Running programs from tests."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RECORDINGS = Path(os.environ.get("HIL_RECORDINGS", ROOT.parent / "shared/recordings"))
HIL = [sys.executable, "-m", "hil"]
# Only against a hang: no test is meant to come near it.
PATIENCE_S = float(os.environ.get("HIL_TEST_PATIENCE_S", 200))


def need(tool):
    return shutil.which(tool) or pytest.skip(f"{tool} is not installed")


def call(*command, **options):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE_S} | options
    return subprocess.run([str(part) for part in command], **options)


def must(*command, **options):
    done = call(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def cli(*arguments, **options):
    done = call(*HIL, *arguments, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def started(*command, **options):
    """Run a program for the length of a block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONUNBUFFERED": "1"}
    with subprocess.Popen([*map(str, command)], env=environment, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    """Return the condition's value, once that is true."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "It never came true."
        time.sleep(0.02)
    return value
