"""A time limit for a Python function. Only a process can be stopped for sure, so the function runs in one.

The process is a fresh interpreter, because a fork can hang in libraries that use threads. It is kept for later runs.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import IO, Any

from skuq._utils._typing import Array
from skuq.simulation._pickling import dumps
from skuq.simulation._processes import children, deadline, describe_exit
from skuq.simulation._surroundings import Surroundings

# The caller's module path comes first, or skuq itself might not be found.
_START = "import sys; sys.path[:] = sys.argv[1:]; from skuq.simulation._timeout import serve; serve()"

_idle: list["subprocess.Popen[bytes]"] = []
if os.name == "posix":
    os.register_at_fork(after_in_child=_idle.clear)


class ProcessDied(Exception):
    """The process that ran the function ended without a result."""


def call_with_timeout(model: Any, X: Array, seconds: float) -> Any:
    """Return `model(X)`, or raise `TimedOut` or `ProcessDied`. Starting and importing do not count as run time."""
    process = _take_process()
    try:
        outcome = _call_in(process, model, X, seconds)
    except BaseException:
        _end(process)
        raise
    _idle.append(process)
    return outcome


def _take_process() -> "subprocess.Popen[bytes]":
    while True:
        try:
            process = _idle.pop()
        except IndexError:
            command = [sys.executable, "-c", _START, *sys.path]
            return children.start(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if process.poll() is None:
            return process
        _end(process)


def _end(process: "subprocess.Popen[bytes]") -> None:
    children.end(process)
    for pipe in (process.stdin, process.stdout):
        assert pipe is not None
        with suppress(BrokenPipeError):
            pipe.close()


def _call_in(process: "subprocess.Popen[bytes]", model: Any, X: Array, seconds: float) -> Any:
    assert process.stdin is not None
    assert process.stdout is not None
    surroundings = Surroundings(model.func)
    try:
        job = dumps((model, X))
    except Exception as error:
        raise TypeError(
            f"With a timeout the model runs in another process, but it cannot be pickled: {error}"
        ) from None
    while True:
        _send(process.stdin, (surroundings, job))
        answer = _receive(process.stdout)
        if isinstance(answer, Exception):
            raise answer
        if not answer:
            break
        surroundings.supply(answer)
    with deadline(process, seconds):
        outcome = _receive(process.stdout)
    if outcome is None:
        raise ProcessDied(f"its process {describe_exit(process.wait())}")
    return outcome


def serve() -> None:
    """In the child: run each job that arrives, after saying whether it is ready to."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    # The model must not read or print into these pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    while (request := _receive(requests)) is not None:
        surroundings, job = request
        with surroundings.entered():
            try:
                model, X = pickle.loads(job)
                obstacle = surroundings.update_globals()
            except Exception as error:
                obstacle = RuntimeError(f"With a timeout the model runs in another process, which failed: {error!r}")
            _send(answers, obstacle)
            if obstacle is None:
                outcome = model(X)
                sys.stdout.flush()
                _send(answers, outcome)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(dumps(message))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    """Return the next message, or None if the other process has ended."""
    try:
        return pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        return None
