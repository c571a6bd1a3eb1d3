"""What is kept from one run for the next."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

Made = TypeVar("Made")


def kept(is_large: Callable[[Any], bool]) -> Callable[[Callable[..., Made]], Callable[..., Made]]:
    """Keep many recent results if they are small, and few if the first argument `is_large`."""

    def keeping(make: Callable[..., Made]) -> Callable[..., Made]:
        small, large = lru_cache(maxsize=64)(make), lru_cache(maxsize=3)(make)

        @wraps(make, updated=())
        def made(first: Any, *rest: Any) -> Made:
            return (large if is_large(first) else small)(first, *rest)

        return made

    return keeping
