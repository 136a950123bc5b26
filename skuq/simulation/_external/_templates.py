"""Putting the inputs' values in place of `{name}` in arguments and files."""

import os
import re
import shutil
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from skuq.simulation._external._text import encoding_of

# A format must end in a letter for numbers, so that the braces of `{x: 1}` in YAML or Python stay.
_FORMAT = r"[<>^]?[-+ ]?#?0?(?P<width>\d*)(?:\.\d+)?[eEfFgGd]"


class Placeholders:
    """Finds and fills `{name}` and `{name:format}` for some inputs. All other braces stay."""

    def __init__(self, names: Sequence[str]) -> None:
        any_name = "|".join(map(re.escape, names))
        self._pattern = re.compile(rf"\{{(?P<name>{any_name})(?::(?P<format>{_FORMAT}))?\}}")

    def names_in(self, text: str) -> set[str]:
        """Return the inputs that a text asks for."""
        return {match["name"] for match in self._pattern.finditer(text)}

    def fill(self, text: str, point: Mapping[str, float]) -> str:
        """Return the text with the point's values."""
        return self._pattern.sub(lambda match: _write(point[match["name"]], match), text)


def _write(value: Any, placeholder: re.Match[str]) -> str:
    form = placeholder["format"]
    if form is None:
        return str(value)  # a label, or the fewest digits that give back the same double
    if isinstance(value, str):
        raise ValueError(f"{placeholder[0]} needs a number, not the label {value!r}")
    wants_integer = form.endswith("d")
    if wants_integer and not float(value).is_integer():
        raise ValueError(f"{placeholder[0]} needs a whole number, not {value!r}")
    field = format(int(value) if wants_integer else value, form)
    if placeholder["width"] and len(field) > int(placeholder["width"]):
        # A program that reads by column would take the overflow for the start of the next field.
        raise ValueError(f"{field} is too wide for {placeholder[0]}")
    return field


class Template(NamedTuple):
    """A file of each run's folder. `text` is None if it has no placeholder, and is only copied."""

    source: Path
    target: str
    mode: int
    text: str | None
    encoding: str

    @classmethod
    def read(cls, source: Path, target: str, placeholders: Placeholders) -> "Template":
        """Read a file, so that all runs of a call get the same text."""
        content = source.read_bytes()
        encoding = encoding_of(content)
        text = content.decode(encoding, _errors(encoding))
        mode = stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR
        return cls(source, target, mode, text if placeholders.names_in(text) else None, encoding)

    def write(self, folder: str, placeholders: Placeholders, point: Mapping[str, float]) -> None:
        """Write the file for one run."""
        path = os.path.join(folder, self.target)
        if os.path.dirname(self.target):
            os.makedirs(os.path.dirname(path), exist_ok=True)
        if self.text is None:
            shutil.copyfile(self.source, path)
        else:
            with open(path, "wb", buffering=0) as file:
                file.write(placeholders.fill(self.text, point).encode(self.encoding, _errors(self.encoding)))
        if self.mode & stat.S_IXUSR:
            os.chmod(path, self.mode)


def _errors(encoding: str) -> str:
    """Name the error handler that carries every byte through, so that a file keeps its encoding and line ends."""
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def template_files(templates: Sequence[str], home: Path) -> Iterator[tuple[Path, str]]:
    """Yield each file of the templates, with its path in a run's folder.

    A path below `home` that is given as relative is kept. Of any other, only the last part is.
    """
    for template in map(Path, templates):
        source = home / template.expanduser()
        is_below_home = source == home / template and not template.is_absolute() and ".." not in template.parts
        target = template if is_below_home else Path(source.name)
        if source.is_dir():
            for file in sorted(source.rglob("*")):
                if file.is_file():
                    yield file, str(target / file.relative_to(source))
        elif source.is_file():
            yield source, str(target)
        else:
            raise FileNotFoundError(f"There is no template {str(source)!r}.")
