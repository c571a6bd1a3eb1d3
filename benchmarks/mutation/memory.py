"""What the study has worked out, kept on disk until a file of the bench changes."""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hil.core.files.atomic import new_file

ROOT = Path(__file__).parents[2]
PACKAGES = ("benchmarks/mutation", "c_kernels", "controller", "hil", "plant")

T = TypeVar("T")


class Memory:
    def __init__(self, folder: Path) -> None:
        digest = hashlib.sha256()
        for path in sorted(x for package in PACKAGES for x in (ROOT / package).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(path.read_bytes())
        self._folder = folder / digest.hexdigest()[:16]
        self._folder.mkdir(parents=True, exist_ok=True)

    def recall(self, key: object, work_out: Callable[[], T]) -> T:
        path = self._folder / hashlib.sha256(repr(key).encode()).hexdigest()
        if not path.exists():
            content = pickle.dumps(work_out())
            with new_file(path, overwrite=True) as scratch:
                scratch.write_bytes(content)
        value: T = pickle.loads(path.read_bytes())
        return value
