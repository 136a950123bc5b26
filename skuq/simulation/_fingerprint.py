"""How files of format 1 describe a model. It sees less than `_identity`, and serves only to compare with such files.

Its results are on users' disks, so they must never change.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import lru_cache, partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_PLAIN = (int, float, str, np.integer, np.floating)


def settings(func: Any) -> dict[str, Any]:
    """Return the numbers and strings that a function reads besides its point.

    They are its defaults, closure, globals and object's attributes, and the arguments of a partial. Those that it
    assigns to, such as a count of its calls, are left out.
    """
    found: dict[str, Any] = {}
    while isinstance(func, partial):
        found |= {f"argument {i}": value for i, value in enumerate(func.args)} | func.keywords
        func = func.func
    owner, function = _parts(func)
    if function is not None:
        code = function.__code__
        read, assigned = _names(code)
        seen = {name: function.__globals__[name] for name in read if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                seen[name] = cell.cell_contents
            except ValueError:  # not yet assigned
                continue
        seen |= zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False)
        seen |= (function.__kwdefaults__ or {}) | getattr(owner, "__dict__", {})
        found = {name: value for name, value in seen.items() if name not in assigned} | found
    return {name: value for name, value in found.items() if isinstance(value, _PLAIN) and value == value}


def fingerprint(func: Any) -> dict[str, Any]:
    """Describe a function for a file. Strings are left out: they are mostly paths, which differ between sessions."""
    numbers = {name: repr(float(value)) for name, value in settings(func).items() if not isinstance(value, str)}
    while isinstance(func, partial):
        func = func.func
    function = _parts(func)[1]
    digest = hashlib.sha256()
    for code in _nested(function.__code__) if function is not None else ():
        constants = [c for c in code.co_consts if isinstance(c, int | float)]
        digest.update(code.co_code + repr((code.co_names, constants)).encode())
    return {"python": sys.implementation.cache_tag, "code": digest.hexdigest()[:16], "numbers": numbers}


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """List what has changed between two fingerprints. Bytecode compares only within one version of Python."""
    changes = []
    if old["python"] == new["python"] and old["code"] != new["code"]:
        changes.append("its code")
    for name, value in old["numbers"].items():
        if new["numbers"].get(name, value) != value:
            changes.append(f"{name} from {value} to {new['numbers'][name]}")
    return changes


def _parts(func: Any) -> tuple[Any, Any]:
    """Split a callable into its object, if it has one, and its Python function, if it has one."""
    owner = None
    if isinstance(func, MethodType):
        owner = func.__self__
        func = func.__func__
    func = inspect.unwrap(func)  # past decorators, such as numba's
    if not isinstance(func, FunctionType):
        owner = func
        func = type(func).__call__
    return owner, func if isinstance(func, FunctionType) else None


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yield some code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=256)
def _names(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """Return the globals that some code reads, and the outer names and attributes that it assigns to."""
    steps = [step for part in _nested(code) for step in dis.get_instructions(part)]
    return (
        frozenset(step.argval for step in steps if step.opname == "LOAD_GLOBAL"),
        frozenset(step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")),
    )
