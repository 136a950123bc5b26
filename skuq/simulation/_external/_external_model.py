"""The description of a program that users write."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from skuq.simulation._external import _dakota
from skuq.simulation._external._program import Program
from skuq.simulation._external._templates import Placeholders, Template, template_files

_KEEP_FOLDERS = ("failed", "all", "none")
_PROTOCOLS = (None, "dakota", "dakota-aprepro")
_SCRIPT_SUFFIXES = (".py", ".sh", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".tcl", ".lua", ".awk", ".jar", ".ps1")


class ExternalModel:
    """A program as a model: each run fills in its input files in a fresh folder, runs it, and reads its results.

    Give it to any method as it is, or to :class:`Simulator` for workers, a store and a time limit. Relative paths
    start from the working folder at the time it is made.

    Parameters
    ----------
    command : list of str or path
        The program and its arguments, run with no shell. ``{name}`` becomes that input's value with every digit,
        and ``{name:10.4e}`` fills a field of fixed width; other braces stay. Programs and scripts that it names
        are run where they are. Other files that a run needs belong in `templates`.
    templates : list of str or path, default=()
        Files or folders that are copied to each run's folder, with their placeholders filled.
    read : str or callable
        The file of results: JSON, lines of ``name = value``, or CSV. What the program prints is in "stdout.txt".
        Or a function of the run's folder (a Path) that returns a number, m numbers or a dict. With a `protocol`
        it is optional.
    keep_folders : {"failed", "all", "none"}, default="failed"
        Which runs' folders are left in the temporary folder, which the variable TMPDIR sets.
    protocol : {"dakota", "dakota-aprepro"}, optional
        Run a driver written for Dakota: a parameters file is written, in the standard or the APREPRO form, and its
        name and that of the results file are added to the command.
    outputs : list of str, optional
        The names of the results to take from the file; by default, all its numbers. A Dakota driver is asked for
        these responses; by default, for one.

    See Also
    --------
    Simulator : Runs a model in parallel, with a store and a time limit.

    Notes
    -----
    A run fails if the program's exit status is not 0, or if a result is missing, garbled or not finite. An input
    that has no placeholder is refused before any run, unless there is a `protocol`.

    References
    ----------
    B. M. Adams et al., Dakota User's Manual, Sandia National Laboratories, chapter "Interfaces".

    Examples
    --------
    >>> import sys
    >>> import pandas as pd
    >>> from skuq import ExternalModel, Simulator
    >>> solver = ExternalModel([sys.executable, "-c", "print('area =', {w} * {h})"], read="stdout.txt")
    >>> solver(w=2, h=3)
    {'area': 6.0}
    >>> Simulator(solver, timeout=60)(pd.DataFrame({"w": [1, 2], "h": [4, 5]}))
    array([[ 4.],
           [10.]])
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        templates: Sequence[str | os.PathLike[str]] = (),
        read: str | os.PathLike[str] | Callable[[Path], Any] | None = None,
        keep_folders: str = "failed",
        protocol: str | None = None,
        outputs: Sequence[str] | None = None,
    ) -> None:
        self.command = _as_strings("command", command, example='["./solver", "deck.in"]')
        self.templates = _as_strings("templates", templates, example='["deck.in"]')
        self.read = os.fspath(read) if isinstance(read, os.PathLike) else read
        self.keep_folders = keep_folders
        self.protocol = protocol
        self.outputs = None if outputs is None else _as_strings("outputs", outputs, example='["stress"]')
        self._home = Path.cwd()
        self._check_parameters()

    def __call__(self, /, **point: float) -> Any:
        """Run the program once, at inputs given by name. A failure raises RuntimeError."""
        return self._run_once(point, gives_gradient=False)

    def gradient(self, /, **point: float) -> Any:
        """Ask a Dakota driver for its gradients (m, d): for ``Simulator(model, gradient=model.gradient)``.

        Examples
        --------
        >>> import sys
        >>> from skuq import ExternalModel
        >>> driver = "import sys; open(sys.argv[2], 'w').write('[ 3.0 -1.0 ]')"
        >>> ExternalModel([sys.executable, "-c", driver], protocol="dakota").gradient(a=1, b=2)
        [[3.0, -1.0]]
        """
        return self._run_once(point, gives_gradient=True)

    def __repr__(self) -> str:
        defaults: dict[str, Any] = {
            "templates": [],
            "read": None,
            "keep_folders": "failed",
            "protocol": None,
            "outputs": None,
        }
        options = [f"{key}={getattr(self, key)!r}" for key, value in defaults.items() if getattr(self, key) != value]
        return f"ExternalModel({', '.join([repr(self.command), *options])})"

    def _run_once(self, point: dict[str, float], gives_gradient: bool) -> Any:
        program = self._prepare(tuple(point), gives_gradient)
        return program.run({name: float(value) for name, value in point.items()}, timeout=None)

    def _prepare(self, names: tuple[str, ...], gives_gradient: bool) -> Program:
        """Find the files, and refuse what would make every run fail or ignore an input."""
        self._check_parameters()
        if gives_gradient and self.protocol is None:
            raise ValueError("Only a program with protocol='dakota' or 'dakota-aprepro' can be asked for gradients.")
        placeholders = Placeholders(names)
        files = list(template_files(self.templates, self._home))
        templates = tuple(Template.read(source, target, placeholders) for source, target in files)
        targets = [target for _, target in files]
        if len(set(targets)) < len(targets):
            raise ValueError(f"Two templates would have the same name in a run's folder: {self.templates}.")
        if self.protocol is None:
            self._check_all_are_used(names, placeholders, templates)
        elif spaced := [name for name in (*names, *(self.outputs or ())) if len(name.split()) != 1]:
            raise ValueError(f"Names in Dakota's files cannot hold spaces; got {spaced}.")
        read = self.read or _dakota.RESULTS_FILE
        if isinstance(read, str) and os.path.normpath(read) in targets:
            raise ValueError(f"{read!r} is both a template and the result, so a run that wrote nothing would pass.")
        outputs = None if self.outputs is None else tuple(self.outputs)
        command = self._located_command(targets)
        return Program(
            command, templates, placeholders, read, outputs, self.keep_folders, self.protocol, gives_gradient
        )

    def _template_names(self) -> list[str]:
        return [target for _, target in template_files(self.templates, self._home)]

    def _files(self) -> Iterator[tuple[str, Path, bool]]:
        """Yield each file that the model names: its role, its path, and whether it is surely no output."""
        for source, target in template_files(self.templates, self._home):
            yield f"the template {target}", source, True
        for position, argument in enumerate(self._located_command(self._template_names())):
            if os.path.isabs(argument) and os.path.isfile(argument):
                role = f"the file {os.path.basename(argument)}" if position else "the executable"
                yield role, Path(argument), _is_code(argument)

    def _located_command(self, targets: list[str]) -> tuple[str, ...]:
        """Give programs and scripts their full paths, because the command is run in another folder."""
        program, *arguments = self.command
        if os.path.normpath(program) in targets:
            located = [os.path.join(os.curdir, program)]  # each run has its own copy
        else:
            located = [self._find_program(program)]
        for argument in arguments:
            path = os.path.join(self._home, argument)
            is_in_run_folder = os.path.normpath(argument) in [*targets, self.read]
            located.append(path if not is_in_run_folder and _is_code(path) else argument)
        return tuple(located)

    def _find_program(self, program: str) -> str:
        beside = os.path.join(self._home, os.path.expanduser(program))
        on_path = None if os.path.dirname(program) else shutil.which(program)
        if found := on_path or shutil.which(beside):
            return os.path.abspath(found)
        if os.path.isfile(beside):
            raise PermissionError(f"{beside!r} is not executable. Use chmod +x, or name its interpreter first.")
        raise FileNotFoundError(f"There is no program {program!r}, on the PATH or in {str(self._home)!r}.")

    def _check_all_are_used(
        self, names: tuple[str, ...], placeholders: Placeholders, templates: tuple[Template, ...]
    ) -> None:
        used: set[str] = set()
        for text in [*self.command, *(template.text or "" for template in templates)]:
            used |= placeholders.names_in(text)
        if unused := [name for name in names if name not in used]:
            raise ValueError(
                f"No argument or template has a placeholder for {', '.join(map(repr, unused))}, so the program "
                f"would never see it. Write {{{unused[0]}}} where its value belongs."
            )

    def _check_parameters(self) -> None:
        if not self.command:
            raise ValueError("command must name a program.")
        if self.keep_folders not in _KEEP_FOLDERS:
            raise ValueError(f"keep_folders must be one of {_KEEP_FOLDERS}; got {self.keep_folders!r}.")
        if self.protocol not in _PROTOCOLS:
            raise ValueError(f"protocol must be one of {_PROTOCOLS}; got {self.protocol!r}.")
        if not (isinstance(self.read, str) or callable(self.read) or (self.read is None and self.protocol)):
            raise TypeError(f"read must name the file of results, or be a function of a folder; got {self.read!r}.")
        if isinstance(self.read, str) and (os.path.isabs(self.read) or os.pardir in Path(self.read).parts):
            raise ValueError(f"read must be inside a run's folder, or all runs would share it; got {self.read!r}.")
        if callable(self.read) and (self.protocol or self.outputs):
            raise ValueError("A function given as read finds and names the results itself: drop protocol and outputs.")
        if self.outputs is not None and not 0 < len(set(self.outputs)) == len(self.outputs):
            raise ValueError(f"outputs must be one or more different names; got {self.outputs!r}.")


def _as_strings(name: str, values: Any, example: str) -> list[str]:
    if isinstance(values, str | bytes | os.PathLike) or not hasattr(values, "__iter__"):
        raise TypeError(f"{name} must be a list, such as {example}; got {values!r}.")
    return [os.fspath(value) if isinstance(value, os.PathLike) else str(value) for value in values]


def _is_code(path: str) -> bool:
    """Tell a program or a script from a data file, which might be an old result of the same name."""
    return os.path.isfile(path) and (path.lower().endswith(_SCRIPT_SUFFIXES) or shutil.which(path) is not None)


def program_of(func: Any, names: tuple[str, ...]) -> Program | None:
    """Prepare an `ExternalModel`, or its `gradient`, for inputs of these names; give None for any other function."""
    if isinstance(func, ExternalModel):
        return func._prepare(names, gives_gradient=False)
    if getattr(func, "__func__", None) is ExternalModel.gradient:
        return func.__self__._prepare(names, gives_gradient=True)
    return None
