"""What Python code says about itself: whose it is, which names it uses, and a digest of what it does."""

import dis
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from functools import cache, lru_cache, partial
from types import CodeType, FunctionType
from typing import Any, NamedTuple

DIGEST_LENGTH = 16  # hexadecimal digits, too many for a chance collision; stores hold them, so this cannot change


def digest(content: Any) -> str:
    """Condense bytes, or the `repr` of anything else, to 64 bits."""
    is_bytes = isinstance(content, bytes | bytearray | memoryview)
    return hashlib.sha256(content if is_bytes else repr(content).encode(errors="replace")).hexdigest()[:DIGEST_LENGTH]


def function_name(func: Any) -> str:
    """Name a function without its module, which is __main__ in one process and something else in the next."""
    while isinstance(func, partial):
        func = func.func
    name = getattr(func, "__qualname__", None) or getattr(func, "__name__", type(func).__qualname__)
    return str(name).rpartition("<locals>.")[2]


class CodeSummary(NamedTuple):
    """A function's code, with that of the functions inside it. `words` are all its names and strings."""

    digest: str
    global_names: tuple[str, ...]
    imports: tuple[str, ...]
    words: frozenset[str]


@lru_cache(maxsize=1024)
def summarise(code: CodeType) -> CodeSummary:
    """Read a function's instructions, which hold no comment, docstring or line number."""
    steps: list[tuple[str, str]] = []
    global_names: list[str] = []
    imports: list[str] = []
    words = set(code.co_names)
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            inner = summarise(argument)
            global_names += inner.global_names
            imports += inner.imports
            words |= inner.words
            argument = inner.digest
        elif isinstance(argument, frozenset):  # its order differs from one process to the next
            argument = sorted(map(repr, argument))
        elif instruction.opname == "KW_NAMES":  # Python 3.11 leaves this constant unresolved
            argument = code.co_consts[instruction.arg or 0]
        elif instruction.opname == "LOAD_GLOBAL":
            global_names.append(argument)
        elif instruction.opname == "IMPORT_NAME":
            imports.append(argument)
        elif isinstance(argument, str):
            words.add(argument)
        steps.append((instruction.opname, repr(argument)))
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return CodeSummary(digest((parameters, steps)), tuple(global_names), tuple(imports), frozenset(words))


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own work, rather than part of Python or of an installed library."""
    package = (module_name or "").partition(".")[0]
    if package == "skuq":
        return False
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    if file is None:  # built in, or else a notebook or text given to `exec`
        return package == "__main__" or package not in sys.stdlib_module_names
    return not file.startswith(_library_folders())


def is_users_class(kind: type) -> bool:
    """Whether a class is the user's own work. One from text given to `exec` claims to be built in."""
    if kind.__module__ == "builtins":
        return any(isinstance(attribute, FunctionType) for attribute in vars(kind).values())
    return is_users(kind.__module__)


def users_source(module_name: str) -> str | None:
    """Return the file of one of the user's modules, without importing it."""
    package = module_name.partition(".")[0]
    if not package or package == "skuq" or package in sys.stdlib_module_names:
        return None
    file = getattr(sys.modules.get(package), "__file__", None)
    if package not in sys.modules:
        file = getattr(importlib.util.find_spec(package), "origin", None)
    return file if file and os.path.isfile(file) and not file.startswith(_library_folders()) else None


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(folder, "") for folder in folders)
