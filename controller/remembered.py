"""Work that the cases of a sweep share, because they share the tables that it follows from."""

from collections.abc import Callable
from functools import wraps
from operator import attrgetter
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

MOST_KEPT = 256


def remembered_by(*tables: str) -> Callable[[Function], Function]:
    """Keep a function's result for the very same two or more `tables` of its first argument.

    The function must read nothing else of that argument, and no caller may change the result.
    Tables are frozen, and to tell that two are the same object is far quicker than to compare them.
    """
    tables_of = attrgetter(*tables)

    def decorate(function: Function) -> Function:
        kept: dict[tuple[Any, ...], tuple[Any, Any]] = {}

        @wraps(function)
        def remembered(owner: Any, *others: Any) -> Any:
            own = tables_of(owner)
            if (found := kept.get(key := (*map(id, own), *others))) is None:
                if len(kept) >= MOST_KEPT:
                    kept.clear()
                # While the tables are kept too, no others can have their ids.
                found = kept[key] = (function(owner, *others), own)
            return found[0]

        return cast(Function, remembered)

    return decorate
