"""The package installs, and works away from the checkout."""

import os
import shutil
import site
import sys

import pytest

from tests.support.tools import ROOT, must, need

PIP = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]


@pytest.fixture
def source(tmp_path):
    def ignored(folder, names):
        made = ("build", "dist", "runs") if folder == str(ROOT) else ()
        return shutil.ignore_patterns(".*", "*.so", "*.egg-info", "__pycache__", *made)(
            folder, names
        )

    return shutil.copytree(str(ROOT), tmp_path / "source", ignore=ignored)


def wheel_of(source, clone):
    """By way of git and the sdist, so that a file that either leaves out is missed."""
    git = [need("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "-m", "All"], ["clone", ".", clone]):
        must(*git, *command, cwd=source)
    must(sys.executable, "-m", "build", "--no-isolation", cwd=clone)
    return next((clone / "dist").glob("*.whl"))


@pytest.mark.slow
def test_an_installed_copy_runs_the_demo(source, tmp_path, monkeypatch):
    monkeypatch.setenv("DVOC_HIL_OPTIMISATION", "-O0")
    target, clone = tmp_path / "installed", tmp_path / "clone"
    must(*PIP, "--target", target, wheel_of(source, clone))
    for folder in (source, clone):
        shutil.rmtree(folder)
    # -S keeps the editable install out of reach, while the dependencies stay on the path.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    assert "PASS" in must(sys.executable, "-S", target / "bin/hil", "demo", **options)

    def shipped(root):
        files = (path for name in ("hil", "c_kernels") for path in (root / name).rglob("*.*"))
        return {path.relative_to(root) for path in files if path.suffix not in (".pyc", ".so")}

    assert shipped(target) == shipped(ROOT)
