"""Giving a worker the caller's folder, environment and module globals.

A worker lives on from one study to the next, and imports the user's modules by itself. Left alone, it would run the
model as things were when it started.
"""

import marshal
import os
import pickle
import socket
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from types import FunctionType
from typing import Any, NamedTuple

from skuq.simulation._code import digest
from skuq.simulation._description import Home, Survey
from skuq.simulation._pickling import dumps

# Variables by which joblib and Dask run their workers, and limit their threads.
_WORKERS_PREFIXES = ("JOBLIB_", "LOKY_", "DASK_", "ENABLE_IPC")
_WORKERS_SUFFIX = "_THREADS"

_MISSING = object()


class Outdated(NamedTuple):
    """A worker's answer when it needs the caller's values of some globals before it can run the model."""

    homes: list[Home]


class Surroundings:
    """What a model may depend on besides its own object, as the caller has it now.

    Globals travel as digests, because they may be large and seldom differ. A worker asks for those that do.
    """

    def __init__(self, func: Any, state: Collection[str] = ()) -> None:
        self._host = socket.gethostname()
        self._process = os.getpid()
        self._folder = os.getcwd()
        self._environment = dict(os.environ)
        self._own_variables = _variables_set_since_start()
        self._python = sys.implementation.cache_tag
        # What lives in __main__ cannot be imported, so it is pickled along with the model.
        survey = Survey(func, skip=state)
        homes = [home for home in survey.globals if home[0] != "__main__" and home[1] not in state]
        values = {home: _look_up(home) for home in homes}
        self._digests = {home: _digest(value) for home, value in values.items() if value is not _MISSING}
        self._packed: dict[Home, bytes | None] = {}
        self._imports = survey.imports & {module for module, _ in homes}
        self._module_path = [os.path.abspath(folder) for folder in sys.path]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # At once, because the model is unpickled next, and its module may be in a folder that is new to the worker.
        vars(self).update(state)
        sys.path.extend(folder for folder in self._module_path if folder not in sys.path)

    def supply(self, request: Outdated) -> None:
        """In the caller: send these globals' values from now on."""
        packed = {home: _pack(home) for home in request.homes if home not in self._packed}
        self._packed = self._packed | packed  # a new dict: joblib's thread may be pickling the old one

    def update_globals(self) -> Outdated | None:
        """In a worker: take over the caller's globals, or ask for them."""
        if self._is_caller() or self._python != sys.implementation.cache_tag:
            return None
        for module in self._imports:  # now, or the model would import them with their old values
            with suppress(ImportError):
                import_module(module)
        with _worker.lock:
            differing = [home for home in self._digests if self._differs(home)]
            if wanted := [home for home in differing if home not in self._packed]:
                return Outdated(wanted)
            for home in differing:
                self._adopt(home)
        return None

    @contextmanager
    def entered(self) -> Iterator[None]:
        """In a worker: use the caller's folder and environment for a while."""
        if self._is_caller():
            yield
            return
        _worker.enter(self._folder, self._environment_here())
        try:
            yield
        finally:
            _worker.leave()

    def _is_caller(self) -> bool:
        return self._process == os.getpid() and self._host == socket.gethostname()

    def _environment_here(self) -> dict[str, str]:
        if self._host != socket.gethostname():  # the rest describes the caller's machine and job, not this one
            return dict(os.environ) | {name: self._environment[name] for name in self._own_variables}
        kept = [name for name in os.environ if name.startswith(_WORKERS_PREFIXES) or name.endswith(_WORKERS_SUFFIX)]
        return {name: os.environ[name] for name in kept} | self._environment

    def _differs(self, home: Home) -> bool:
        if home[0] not in sys.modules or _worker.adopted.get(home) == self._digests[home]:
            return False
        value = _look_up(home)
        if _is_scratch_path(value) or (value is not _MISSING and _digest(value) == self._digests[home]):
            _worker.adopted[home] = self._digests[home]
            return False
        return True

    def _adopt(self, home: Home) -> None:
        packed = self._packed[home]
        if packed is not None:  # or else it is a lock or a connection, of which each process has its own
            _unpack(home, packed)
            value = _look_up(home)
            if callable(value) and _digest(value) != self._digests[home]:
                raise RuntimeError(
                    f"The workers have another version of {'.'.join(home)} than this process has. Restart Python, "
                    "and any cluster, so that all of them import the same code."
                )
        _worker.adopted[home] = self._digests[home]


class _Worker:
    """What this process has taken over from callers. Its threads share one folder and one environment."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.adopted: dict[Home, str] = {}
        self._n_running = 0
        self._own: tuple[str, dict[str, str]] = ("", {})

    def enter(self, folder: str, environment: Mapping[str, str]) -> None:
        with self.lock:
            if not self._n_running:
                self._own = (_present_folder(), dict(os.environ))
            self._n_running += 1
            _move_to(folder, environment)

    def leave(self) -> None:
        with self.lock:
            self._n_running -= 1
            if not self._n_running:
                _move_to(*self._own)


_worker = _Worker()


def _present_folder() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:  # deleted since the worker started
        return os.sep


def _move_to(folder: str, environment: Mapping[str, str]) -> None:
    with suppress(FileNotFoundError):  # another machine need not have the caller's folder
        os.chdir(folder)
    present = dict(os.environ)
    for name in present.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment.items() - present.items())


def _variables_set_since_start() -> list[str]:
    import psutil  # slow to import, and workers do not need it

    try:
        at_start = psutil.Process().environ()
    except psutil.Error:
        return []
    return [name for name, value in os.environ.items() if at_start.get(name) != value]


def _look_up(home: Home) -> Any:
    module, path = home
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, name, _MISSING)
    return found


def _digest(value: Any) -> str:
    return digest(sorted(Survey(value, follow_globals=False).parts.items()))


def _is_scratch_path(value: Any) -> bool:
    """Whether a worker's global is a path that it made for itself on import, which must not be shared."""
    if not isinstance(value, str | os.PathLike):
        return False
    path = str(value)
    is_temporary = os.path.dirname(path) == tempfile.gettempdir() and os.path.basename(path).startswith("tmp")
    return is_temporary or str(os.getpid()) in os.path.basename(path)


class _Code(NamedTuple):
    """A module's function by value. Pickle would send only its name, which the worker has for the old one."""

    code: bytes
    defaults: tuple[Any, ...] | None
    keyword_defaults: dict[str, Any] | None


def _pack(home: Home) -> bytes | None:
    value = _look_up(home)
    is_defined_there = isinstance(value, FunctionType) and value.__globals__.get("__name__") == home[0]
    if is_defined_there and not value.__closure__:
        value = _Code(marshal.dumps(value.__code__), value.__defaults__, value.__kwdefaults__)
    try:
        return dumps(value)
    except Exception:
        return None


def _unpack(home: Home, packed: bytes) -> None:
    module, path = home
    outer, _, name = path.rpartition(".")
    holder = _look_up((module, outer)) if outer else sys.modules[module]
    value = pickle.loads(packed)
    if isinstance(value, _Code):
        code = marshal.loads(value.code)
        function = _look_up(home)
        # Changed in place where it can be, because the model that has just arrived refers to the old function.
        is_same = isinstance(function, FunctionType) and function.__code__.co_name == code.co_name
        if not is_same or function.__closure__:
            function = FunctionType(code, vars(sys.modules[module]))
        function.__code__ = code
        function.__defaults__ = value.defaults
        function.__kwdefaults__ = value.keyword_defaults
        value = function
    setattr(holder, name, value)
