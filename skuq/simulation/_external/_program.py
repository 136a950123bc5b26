"""One run of a program, in a folder of its own, in whichever process it happens."""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from skuq.simulation._external import _dakota
from skuq.simulation._external._results import parse_results
from skuq.simulation._external._templates import Placeholders, Template
from skuq.simulation._external._text import decode
from skuq.simulation._outputs import Layout, Names, as_numbers
from skuq.simulation._processes import TimedOut, describe_exit, run_to_end

STDOUT = "stdout.txt"
STDERR = "stderr.txt"

# Enough of a log for a compiler's or Python's last words, and little enough to read in an error.
_TAIL_BYTES = 2000
_TAIL_LINES = 10

# What joblib sets in its worker processes, so that programs side by side do not each take every core.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

run_numbers = count(1)  # drawn in the caller, so that they differ between workers


class ProgramFailed(RuntimeError):
    """A run of a program gave no result. The message is worded to follow "The model failed:"."""


@dataclass(frozen=True)
class Program:
    """An `ExternalModel` that is ready to run: its files are found, and its templates read and checked.

    `n_cores` is the run's share of the machine, where no worker process has already set it.
    """

    command: tuple[str, ...]
    templates: tuple[Template, ...]
    placeholders: Placeholders
    read: str | Callable[[Path], Any]
    outputs: Names
    keep_folders: str
    protocol: str | None
    gives_gradient: bool
    n_cores: int | None = None

    def run(
        self, point: Mapping[str, float], timeout: float | None, expected: Layout | None = None, number: int = 0
    ) -> Any:
        """Return the outputs at a point, or raise `ProgramFailed`, also if they are not as `expected`."""
        folder = tempfile.mkdtemp(prefix="skuq-run-", dir=_scratch_folder())
        keep = self.keep_folders == "all"
        try:
            self._write_inputs(folder, point, number or next(run_numbers))
            self._execute(folder, point, timeout)
            result = self._read_outputs(folder, len(point))
            _check_outputs(result, expected)
            return result
        except Exception as error:
            keep = self.keep_folders != "none"
            is_worded = isinstance(error, ProgramFailed | TimedOut)
            reason = str(error) if is_worded else f"it raised {type(error).__name__}: {error}"
            raise ProgramFailed(_report(reason, folder, keep)) from (None if is_worded else error)
        finally:
            if not keep:
                _remove(folder)

    def _write_inputs(self, folder: str, point: Mapping[str, float], number: int) -> None:
        for template in self.templates:
            template.write(folder, self.placeholders, point)
        if self.protocol is not None:
            parameters = _dakota.write_parameters(
                point,
                self.outputs or ("response_fn_1",),  # Dakota's own name for a response that has none
                number,
                gradient=self.gives_gradient,
                aprepro=self.protocol == "dakota-aprepro",
            )
            Path(folder, _dakota.PARAMETERS_FILE).write_text(parameters, encoding="utf-8")

    def _execute(self, folder: str, point: Mapping[str, float], timeout: float | None) -> None:
        command = [self.placeholders.fill(argument, point) for argument in self.command]
        environment = None
        if self.n_cores is not None:
            environment = dict.fromkeys(_THREAD_LIMITS, str(self.n_cores)) | dict(os.environ)
        if self.protocol is not None:
            parameters = _dakota.PARAMETERS_FILE
            results = str(self.read)
            command += [parameters, results]
            files = {"DAKOTA_PARAMETERS_FILE": parameters, "DAKOTA_RESULTS_FILE": results}
            environment = (environment or dict(os.environ)) | files
        # Files, not pipes: a pipe fills up, and stays open while any descendant lives.
        with (
            open(os.path.join(folder, STDOUT), "wb", buffering=0) as stdout,
            open(os.path.join(folder, STDERR), "wb", buffering=0) as stderr,
        ):
            status = run_to_end(
                command, timeout, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
            )
        if status:
            raise ProgramFailed(f"{os.path.basename(command[0])} {describe_exit(status)}")

    def _read_outputs(self, folder: str, n_inputs: int) -> Any:
        if callable(self.read):
            return self.read(Path(folder))
        try:
            with open(os.path.join(folder, self.read), "rb", buffering=0) as file:
                text = decode(file.read())
        except FileNotFoundError:
            raise ProgramFailed(f"the result file {self.read} is missing") from None
        try:
            if self.protocol is None:
                return self._named(parse_results(text, self.read, self.outputs))
            if self.gives_gradient:
                return _dakota.parse_gradients(text, n_inputs)
            return self._named(*_dakota.parse_values(text))
        except ValueError as error:
            raise ProgramFailed(f"the result file {self.read} {error}") from None

    def _named(self, values: Any, labels: list[str] | None = None) -> Any:
        """Name bare values by `outputs`, or else by a Dakota driver's labels."""
        if isinstance(values, dict):
            return values
        listed = values if isinstance(values, list) else [values]
        if self.outputs is not None:
            if len(listed) != len(self.outputs):
                raise ValueError(f"holds {len(listed)} values for {len(self.outputs)} outputs")
            if labels and sorted(labels) == sorted(self.outputs):
                return dict(zip(labels, listed, strict=True))
            return dict(zip(self.outputs, listed, strict=True))
        if labels is None:
            return values
        if len(listed) == 1:
            return listed[0]
        return dict(zip(labels, listed, strict=True)) if len(set(labels)) == len(listed) else listed


def _check_outputs(result: Any, expected: Layout | None) -> None:
    """Fail here, while the folder is still there to be kept."""
    try:
        values, labels = as_numbers(result, vectorised=False)
    except (TypeError, ValueError):
        raise ProgramFailed(f"its result, {result!r:.200}, is not numbers") from None
    if not np.isfinite(values).all():
        raise ProgramFailed("it returned NaN or infinity")
    layout = Layout(values.shape[1:], labels)
    if expected is not None and not layout.fits(expected):
        raise ProgramFailed(f"it gave {layout}, but earlier runs gave {expected}")


def _scratch_folder() -> str | None:
    """Return TMPDIR as it is now: `tempfile` reads it only once."""
    folder = os.environ.get("TMPDIR")
    return os.path.abspath(folder) if folder and os.path.isdir(folder) else None


def _remove(folder: str) -> None:
    try:  # most folders are flat, and this is twice as fast as `rmtree`
        for name in os.listdir(folder):
            os.unlink(os.path.join(folder, name))
        os.rmdir(folder)
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)


def _report(reason: str, folder: str, is_kept: bool) -> str:
    """Add to the reason for a failure where to look, and the program's last words."""
    report = reason.rstrip(".") + "."
    if is_kept:
        report += f" Its folder is kept: {folder} (on {socket.gethostname()})."
    for stream, file_name in [("stderr", STDERR), ("stdout", STDOUT)]:
        if tail := _tail(Path(folder, file_name)):
            return f"{report} The end of its {stream}:\n{tail}\n"
    return report


def _tail(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            lines = decode(file.read()).strip().splitlines()
    except OSError:
        return ""
    return "\n".join(f"    {line}" for line in lines[-_TAIL_LINES:])
