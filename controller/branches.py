"""What in the firmware's settings decides the branches that its law takes."""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi


def branches(settings: Any) -> bytes:
    """Return all that the law can branch on: each whole number, and which other settings are 0."""
    return _branches_in(ffi.buffer(ffi.addressof(settings))[:])


@lru_cache(maxsize=16)
def _branches_in(settings: bytes) -> bytes:
    words = np.frombuffer(settings, np.uint32)
    return np.where(_whole_numbers(), words, words.view(np.float32) != 0).tobytes()


@cache
def _whole_numbers() -> NDArray[np.bool_]:
    return np.array(list(_are_whole(ffi.typeof("dvoc_settings"))))


def _are_whole(kind: Any) -> Iterator[bool]:
    """Yield for each word whether it is a whole number."""
    if kind.kind == "struct":
        for _, field in kind.fields:
            yield from _are_whole(field.type)
    elif kind.kind == "array":
        yield from list(_are_whole(kind.item)) * kind.length
    else:
        yield kind.cname != "float"
