"""Listing the parts of a model: its code, and the values and the user's functions that its code can reach.

A description maps each part's label, such as "options['load']", to a short text: a number as it is, and anything
else as a digest, so that no password or large array ends up in a store.
"""

import dataclasses
import datetime
import enum
import hashlib
import inspect
import marshal
import numbers
import os
import sys
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from skuq.simulation._code import (
    DIGEST_LENGTH,
    digest,
    function_name,
    is_users,
    is_users_class,
    summarise,
    users_source,
)
from skuq.simulation._external import ExternalModel

Description = dict[str, str]
Home = tuple[str, str]  # a module's name, and the dotted name of something in it

# How the text of a part begins.
DATA = "data:"
SOURCE = "source:"  # code, a template or an executable
SET = "set:"

_MAX_DEPTH = 8  # of containers and fields. Parameters lie near the top; below is the plumbing of libraries.
_LIBRARY_DEPTH = 3  # how much of that depth a library's object uses up
# Up to these sizes each entry is a part, so that a change has a name. Larger containers are data, and one part.
_MAX_ITEMS = 8
_MAX_KEYS = 100
_LARGE_FILE = 2**20  # bytes; a larger file is read again only if its size or times have changed

_SCALARS = (numbers.Number, np.bool_, str, bytes, os.PathLike, enum.Enum, range, datetime.date, datetime.timedelta)
_RECORDS = ("SimpleNamespace", "Namespace")  # Python's own objects that hold parameters
_EXACT_INTEGERS = 2**53  # a float holds every integer below this


class Survey:
    """A walk from a model to all that it can reach.

    Attributes
    ----------
    parts : the description.
    globals : the values that were found in the user's modules and classes, by where they live.
    imports : the modules that are imported inside its functions.
    """

    def __init__(self, model: Any, skip: Collection[str] = (), follow_globals: bool = True) -> None:
        self.parts: Description = {}
        self.globals: dict[Home, Any] = {}
        self.imports: set[str] = set()
        self._skip = skip
        self._follow_globals = follow_globals
        self._seen: dict[int, Any] = {}  # holds the objects too, or a freed one's id could come again
        self._words: set[str] = {"__call__", "__init__", "__post_init__", "__getitem__", "__getattr__"}
        self._attributes: list[tuple[str, str, Any, int, Home | None]] = []
        self._first_globals: dict[str, Any] | None = None
        self._visit("", model, 0)
        self._visit_named_attributes()

    def _visit(self, label: str, value: Any, depth: int) -> None:
        if value is None or isinstance(value, _SCALARS):
            self.parts[label] = _scalar_text(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            if label not in self._skip:
                self.parts[label] = _array_text(value)
        elif id(value) in self._seen or depth > _MAX_DEPTH:
            self.parts.setdefault(label, DATA + function_name(value))
        else:
            self._seen[id(value)] = value
            self._visit_compound(label, value, depth)

    def _visit_compound(self, label: str, value: Any, depth: int) -> None:
        if isinstance(value, FunctionType):
            self._visit_function(label, value, depth)
        elif isinstance(value, MethodType):
            self._visit_method(label, value, depth)
        elif isinstance(value, partial):
            self._visit_partial(label, value, depth)
        elif isinstance(value, ModuleType | type):
            self._visit_namespace(label, value)
        elif isinstance(value, set | frozenset):
            self.parts[label] = SET + digest(sorted(map(_scalar_text, value)))
        elif isinstance(value, Mapping | list | tuple | deque) and value is not os.environ:
            self._visit_container(label, value, depth)
        elif isinstance(value, np.ndarray):
            self._visit(label, value.tolist(), depth)
        elif isinstance(value, ExternalModel):
            self._visit_program(label, value, depth)
        elif type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
            self._visit(label, [value.to_numpy(), *getattr(value, "axes", ())], depth + 1)
        else:
            self._visit_object(label, value, depth)

    def _visit_function(self, label: str, function: FunctionType, depth: int) -> None:
        code = function.__code__
        is_own = is_users(function.__globals__.get("__name__"))
        # A library's functions go by name, so that upgrading NumPy does not make every model a new one.
        self.parts[label] = SOURCE + (summarise(code).digest if is_own or not label else function_name(function))
        for name, value in _bound_values(function).items():
            self._visit(_join(label, name), value, depth if is_own else depth + _LIBRARY_DEPTH)
        if is_own and self._follow_globals:
            self._visit_globals(function)

    def _visit_globals(self, function: FunctionType) -> None:
        summary = summarise(function.__code__)
        self._words |= summary.words
        namespace = function.__globals__
        module = namespace.get("__name__", "")
        if self._first_globals is None:
            self._first_globals = namespace
        if "<" not in function.__qualname__:
            self.globals.setdefault((module, function.__qualname__), function)
        for name in summary.global_names:
            if name in namespace:
                self.globals[module, name] = namespace[name]
                self._visit(name if namespace is self._first_globals else f"{module}.{name}", namespace[name], 0)
        for name in summary.imports:
            if file := users_source(name):  # by its text, because it may not have been imported yet
                self.parts[f"the module {name}"] = SOURCE + _file_digest(Path(file))
            if name in sys.modules:
                self.imports.add(name)
                self._visit(name, sys.modules[name], 0)
        if summary.words & {"environ", "getenv"}:
            for name in filter(str.isupper, summary.words):
                self._visit(f"${name}", os.environ.get(name), 0)

    def _visit_method(self, label: str, method: MethodType, depth: int) -> None:
        self._visit(_join(label, "self"), method.__self__, depth)
        self._visit(label, method.__func__, depth)

    def _visit_partial(self, label: str, function: "partial[Any]", depth: int) -> None:
        self._visit(label, function.func, depth)
        without_default = sorted(name for name in function.keywords if _join(label, name) not in self.parts)
        if function.args or without_default:
            self.parts[label] += digest((len(function.args), without_default))
        for position, value in enumerate(function.args):
            self._visit(_join(label, f"argument {position}"), value, depth)
        for name, value in function.keywords.items():
            self._visit(_join(label, name), value, depth)

    def _visit_container(self, label: str, container: Any, depth: int) -> None:
        is_mapping = isinstance(container, Mapping)
        is_small = len(container) <= (_MAX_KEYS if is_mapping else _MAX_ITEMS)
        if not is_small and label in self._skip:
            return
        if not is_small:
            with suppress(ValueError):  # unless it holds more than numbers and strings
                self.parts[label] = DATA + digest(marshal.dumps(container, 2))  # later versions depend on sharing
                return
        entries = list(container.items() if is_mapping else enumerate(container))
        outer_parts = self.parts
        self.parts = {}
        keys = []
        for key, value in entries:
            keys.append(repr(key) if isinstance(key, str | int | float | tuple) else _scalar_text(key))
            self._visit(f"{label}[{keys[-1]}]", value, depth + 1)
        if is_small:
            outer_parts |= self.parts
        outer_parts[label] = DATA + digest(sorted(keys) if is_small else sorted(self.parts.items()))
        self.parts = outer_parts

    def _visit_program(self, label: str, model: ExternalModel, depth: int) -> None:
        self.parts[label] = DATA + "ExternalModel"
        self.parts[_join(label, "the command")] = SOURCE + digest((model.command, model.protocol, model.outputs))
        self.parts[_join(label, "the templates")] = SOURCE + digest(sorted(model._template_names()))
        self._visit(_join(label, "read"), model.read, depth)
        for role, path, is_source in model._files():
            self.parts[_join(label, role)] = (SOURCE if is_source else DATA) + _file_digest(path)

    def _visit_namespace(self, label: str, namespace: ModuleType | type) -> None:
        """Note the attributes of one of the user's modules or classes."""
        self.parts[label] = DATA + namespace.__name__
        if not self._follow_globals:
            return
        if isinstance(namespace, ModuleType):
            if is_users(namespace.__name__):
                for name, value in list(vars(namespace).items()):
                    self._attributes.append((name, _join(label, name), value, 0, (namespace.__name__, name)))
            return
        for base in namespace.__mro__:
            if is_users_class(base):
                for name, value in vars(base).items():
                    path = f"{base.__qualname__}.{name}"
                    method = _function_behind(value)
                    home = (base.__module__, path) if method is value else None
                    self._attributes.append((name, path.rpartition("<locals>.")[2], method, 0, home))

    def _visit_object(self, label: str, value: Any, depth: int) -> None:
        kind = type(value)
        self.parts[label] = DATA + function_name(kind if is_users_class(kind) else _named_or_type(value))
        fields = _fields(value)
        if is_users_class(kind):
            self._visit(_join(label, "__class__"), kind, depth)
            takes_all = dataclasses.is_dataclass(value) or not self._follow_globals
            for name, field in fields.items():
                if takes_all or isinstance(field, _SCALARS):
                    self._visit(_join(label, name), field, depth + 1)
                else:  # such as the results of the study, which the model never reads
                    self._attributes.append((name, _join(label, name), field, depth + 1, None))
        elif "__wrapped__" in fields:  # compiled or cached: the rest is machinery
            self._visit(label, fields["__wrapped__"], depth)
        elif kind.__name__ in _RECORDS:
            for name, field in fields.items():
                self._visit(_join(label, name), field, depth + 1)
        elif kind.__module__.partition(".")[0] not in sys.stdlib_module_names:  # not a logger, a file or a lock
            for name, field in fields.items():
                if not type(field).__module__.startswith("skuq.simulation._ledger"):
                    self._visit(_join(label, name), field, depth + _LIBRARY_DEPTH)

    def _visit_named_attributes(self) -> None:
        """Visit the attributes whose names occur in the code that was reached, which may reach more code."""
        while True:
            is_reflective = not self._words.isdisjoint(("vars", "__dict__"))
            waiting = self._attributes
            self._attributes = []
            n_visited = 0
            for attribute in waiting:
                name, label, value, depth, home = attribute
                if name in self._words or (is_reflective and home is None):
                    n_visited += 1
                    self._visit(label, value, depth)
                    if home is not None:
                        self.globals[home] = value
                else:
                    self._attributes.append(attribute)
            if not n_visited:
                return


def _join(label: str, name: str) -> str:
    return f"{label}.{name}" if label else name


def _named_or_type(value: Any) -> Any:
    return value if inspect.isbuiltin(value) or isinstance(value, np.ufunc) else type(value)


def _scalar_text(value: Any) -> str:
    if value is None or isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, float | np.floating) or (
        isinstance(value, int | np.integer) and abs(int(value)) < _EXACT_INTEGERS
    ):
        return repr(float(value))
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    return DATA + digest(value if isinstance(value, (*_SCALARS, tuple)) else function_name(value))


def _array_text(array: np.ndarray) -> str:
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return DATA + digest((array.shape, array.dtype.str, digest(content.data)))


def _bound_values(function: FunctionType) -> dict[str, Any]:
    """Return a function's defaults and closure."""
    code = function.__code__
    parameters = code.co_varnames[: code.co_argcount]
    values = dict(zip(reversed(parameters), reversed(function.__defaults__ or ()), strict=False))
    values |= function.__kwdefaults__ or {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values | vars(function)


def _fields(instance: Any) -> dict[str, Any]:
    """Return what an object holds, in its dictionary or in slots, without running any of its code."""
    fields = {}
    with suppress(AttributeError, TypeError):
        fields.update(object.__getattribute__(instance, "__dict__"))
    for name, slot in _slots(type(instance)):
        with suppress(AttributeError):  # not yet assigned
            fields[name] = slot.__get__(instance)
    return fields


def _slots(kind: type) -> Iterator[tuple[str, Any]]:
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            yield from ((name, slot) for name, slot in vars(base).items() if inspect.ismemberdescriptor(slot))


def _function_behind(attribute: Any) -> Any:
    """See through the decorators that a class's methods have."""
    if isinstance(attribute, staticmethod | classmethod):
        return attribute.__func__
    if isinstance(attribute, property):
        return attribute.fget
    return attribute.func if isinstance(attribute, cached_property) else attribute


def _file_digest(path: Path) -> str:
    status = path.stat()
    if not os.access(path, os.R_OK):  # a licensed program may be run but not read
        return digest((status.st_size, status.st_mtime_ns))
    if status.st_size < _LARGE_FILE:
        return digest(path.read_bytes())
    return _large_file_digest(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=256)
def _large_file_digest(path: Path, status: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:DIGEST_LENGTH]
