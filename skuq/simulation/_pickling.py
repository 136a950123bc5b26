"""Pickling what plain pickle cannot: lambdas, closures, and what is defined in a script or a notebook."""

import pickle
from typing import Any

from joblib import wrap_non_picklable_objects


def dumps(value: Any) -> bytes:
    """Pickle anything that joblib could send to a worker; `pickle.loads` reads it."""
    # In a list, because joblib wraps a class differently from an instance.
    return pickle.dumps(_First(wrap_non_picklable_objects([value], keep_wrapper=False)))


class _First:
    """Comes out of a pickle as the first item of a list."""

    def __init__(self, items: Any) -> None:
        self.items = items

    def __reduce__(self) -> tuple[Any, ...]:
        return list.pop, (self.items,)


def portable(func: Any) -> Any:
    """Let plain pickle carry a lambda or a closure, by value; it comes back as the function itself."""
    is_local = "<" in getattr(func, "__qualname__", "")
    return wrap_non_picklable_objects(func, keep_wrapper=False) if is_local else func
