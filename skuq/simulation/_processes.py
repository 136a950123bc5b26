"""Starting a child process so that neither it nor its own children outlive their purpose."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

# A process that is killed outright cannot end its children, so a watcher does. It is told of each process group as
# it starts (+) and ends (-), and its input closes when this process dies.
_WATCHER = """
import os, signal, sys
if os.fork():  # so that it is no child for anyone to wait for
    os._exit(0)
groups = set()
for line in sys.stdin:
    (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""


class _ChildProcesses:
    """The children of this process that are alive."""

    def __init__(self) -> None:
        self.alive: set[subprocess.Popen[bytes]] = set()
        self._watcher_input: int | None = None
        self._lock = threading.Lock()

    def start(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        self._start_watcher()
        # A session of its own makes the child and its descendants one process group, which one signal ends.
        process = subprocess.Popen(command, start_new_session=True, **options)
        self.alive.add(process)
        self._tell_watcher(f"+{process.pid}\n")
        return process

    def end(self, process: "subprocess.Popen[bytes]") -> None:
        kill_tree(process)
        process.wait()
        self.alive.discard(process)
        self._tell_watcher(f"-{process.pid}\n")

    def forget(self) -> None:
        """Start afresh in a forked process, which is not the parent of these children."""
        if self._watcher_input is not None:
            os.close(self._watcher_input)
        self.alive = set()
        self._watcher_input = None
        self._lock = threading.Lock()

    def _start_watcher(self) -> None:
        with self._lock:
            if self._watcher_input is not None or os.name != "posix":
                return
            reading, self._watcher_input = os.pipe()
            command = [sys.executable, "-I", "-S", "-c", _WATCHER]
            quiet = subprocess.DEVNULL
            subprocess.call(command, stdin=reading, stdout=quiet, stderr=quiet, cwd="/", start_new_session=True)
            os.close(reading)

    def _tell_watcher(self, line: str) -> None:
        if self._watcher_input is not None:
            with suppress(BrokenPipeError):  # someone ended the watcher; the runs can go on without it
                os.write(self._watcher_input, line.encode())


children = _ChildProcesses()
if os.name == "posix":
    os.register_at_fork(after_in_child=children.forget)


def kill_tree(process: "subprocess.Popen[bytes]") -> None:
    """Kill a child, its process group, and descendants that have left the group, as those of an MPI launcher do."""
    if process.returncode is None:
        import psutil  # slow to import, and not needed by a run that ends by itself

        with suppress(psutil.Error):
            for descendant in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    descendant.kill()
        process.kill()
    if os.name == "posix":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def kill_all() -> None:
    """Kill the children that any thread has started. Only the main thread hears Ctrl-C."""
    for process in list(children.alive):
        kill_tree(process)


class TimedOut(Exception):
    """A run took longer than it may."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)  # kept as its argument, from which a pickle rebuilds it

    def __str__(self) -> str:
        return f"it timed out after {self.args[0]:g} s"


@contextmanager
def deadline(process: "subprocess.Popen[bytes]", seconds: float | None) -> Iterator[None]:
    """Kill a child's tree if the block lasts so long, and then raise `TimedOut`, unless the block raises first."""
    if seconds is None:
        yield
        return
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        kill_tree(process)

    # A timer, because `Popen.wait(timeout)` polls, and would add up to 50 ms to each run.
    timer = threading.Timer(seconds, expire)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
    if expired.is_set():
        raise TimedOut(seconds)


def run_to_end(command: Sequence[str], timeout: float | None, **options: Any) -> int:
    """Run a program and return its exit status. However this ends, none of its processes is left."""
    process = children.start(command, **options)
    try:
        with deadline(process, timeout):
            return process.wait()
    finally:
        children.end(process)


def describe_exit(status: int) -> str:
    """Word an exit status, which is negative for a signal."""
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with exit status {status}"
