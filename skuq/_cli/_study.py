"""A study file: the inputs' distributions, and how to run the solver."""

import re
import tomllib
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skuq._cli._distributions import read_distribution
from skuq._cli._keys import TomlTable
from skuq._cli._names import choices
from skuq.inputs import Inputs, joint_of
from skuq.simulation import ExternalModel, Simulator, decode, program_of

_VERSION = 1
_MAX_BYTES = 10**6  # a study of a thousand inputs has a tenth of this
_PROGRAM_KEYS = {
    "command": list,
    "templates": list,
    "read": str,
    "outputs": list,
    "protocol": str,
    "keep_folders": str,
}
_SIMULATOR_KEYS = {"timeout": float, "retries": int, "noisy": bool, "name": str, "store": str}
_WORDS = {
    "protocol": ("dakota", "dakota-aprepro"),
    "keep_folders": ("failed", "all", "none"),
    "kind": ("pearson", "spearman", "kendall"),
}


@dataclass(frozen=True)
class StudyFile:
    """What a study states. Its `model` has been checked for its keys, but its files have not been looked for."""

    path: Path
    title: str | None
    inputs: Inputs
    units: dict[str, str]
    model: TomlTable

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        """Read a file, or raise a ValueError that names the key at fault."""
        top = TomlTable(path.name, "", _parsed(path))
        if (version := top.get("version", int, _VERSION)) != _VERSION:
            raise top.mistake("version", f"is {version}, but this skuq reads version {_VERSION}. Upgrade skuq.")
        top.allow("version", "title", "inputs", "correlation", "model", "units")
        model = top.section("model")
        model.allow(*_PROGRAM_KEYS, *_SIMULATOR_KEYS)
        _options(model, _PROGRAM_KEYS | _SIMULATOR_KEYS)
        units = top.section("units")
        inputs, input_units = _read_inputs(top)
        all_units = {name: units.require(name, str) for name in units.content} | input_units
        return cls(path, top.get("title", str), inputs, all_units, model)

    @property
    def outputs(self) -> list[str]:
        """The outputs that the study names, if any."""
        return [str(name) for name in self.model.get("outputs", list, [])]

    @property
    def store(self) -> Path:
        """The file that keeps the runs."""
        return self.path.parent / Path(self.model.get("store", str, f"{self.path.stem}.sqlite")).expanduser()

    @property
    def n_varying(self) -> int:
        """The number of inputs that are not fixed."""
        return sum(kind != "fixed" for kind in joint_of(self.inputs).kinds)

    def simulator(self, n_workers: int) -> Simulator:
        """Return the solver, with its files found from the study's folder and every placeholder checked."""
        self.model.require("command", list)
        if "protocol" not in self.model:
            self.model.require("read", str)
        options = _options(self.model, _SIMULATOR_KEYS)
        options["store"] = self.store.absolute()
        with self.model.blamed(), chdir(self.path.parent):
            program = ExternalModel(**_options(self.model, _PROGRAM_KEYS))
            program_of(program, self.inputs.names)
            simulator = Simulator(program, n_jobs=n_workers, on_error="nan", **options)
            return simulator.fit(np.zeros((1, len(self.inputs))))  # which checks the options, and runs nothing


def _parsed(path: Path) -> dict:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path.name} is too large to be a study, which is a TOML file of under 1 MB.")
    text = decode(path.read_bytes())
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].rstrip() if place and "\0" not in text else ""
        raise ValueError(f"{path.name} is not valid TOML: {error}\n  {line[:200]}".rstrip()) from None


def _options(section: TomlTable, kinds: dict) -> dict:
    """Return the values of those keys that are there."""
    options = {key: section.get(key, kind) for key, kind in kinds.items() if key in section}
    for key, value in options.items():
        if key in _WORDS and value not in _WORDS[key]:
            raise section.mistake(key, f"cannot be {value!r}. {choices(value, _WORDS[key])}")
    return options


def _read_inputs(top: TomlTable) -> tuple[Inputs, dict[str, str]]:
    section = top.section("inputs")
    marginals = {}
    units = {}
    for name in section.content:
        marginals[name] = section.get(name, (float, dict))
        if isinstance(marginals[name], dict):
            entry = section.section(name)
            marginals[name] = read_distribution(entry)
            units[name] = entry.get("unit", str, "")
    if not units:
        raise top.mistake("inputs", 'must have an uncertain input, as in x = { family = "normal", mean = 0, std = 1 }.')
    with section.blamed():
        inputs = Inputs(marginals)
    if "correlation" in top:
        section = top.section("correlation")
        section.allow("kind", "pairs")
        kind = _options(section, {"kind": str}).get("kind", "pearson")
        with section.blamed():
            inputs = Inputs(marginals, correlation=_matrix(section, list(marginals)), correlation_kind=kind)
    return inputs, {name: unit for name, unit in units.items() if unit}


def _matrix(section: TomlTable, names: list[str]) -> np.ndarray:
    matrix = np.eye(len(names))
    for pair in section.require("pairs", list):
        match pair:
            case [str(first), str(second), int(value) | float(value)]:
                if unknown := [name for name in (first, second) if name not in names]:
                    raise section.mistake(
                        "pairs", f"has {unknown[0]!r}, which is no input. {choices(unknown[0], names)}"
                    )
                i, j = map(names.index, (first, second))
                if matrix[i, j]:
                    raise section.mistake("pairs", f"must join different inputs, each pair once; got {pair!r}.")
                matrix[i, j] = matrix[j, i] = value
            case _:
                raise section.mistake("pairs", f'must be a list such as [["load", "width", 0.5]]; it holds {pair!r}.')
    return matrix
