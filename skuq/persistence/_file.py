"""The file: an uncompressed ZIP archive of `skuq.json` and `arrays.bin`.

`skuq.json` holds "format", "written_by" (a version of skuq, for people), "objects" and "root"; see `_graph`.
`arrays.bin` holds the arrays' bytes back to back, in the order of "objects". Nothing is compressed, so no part of a
file can be larger than the file, and the archive's checksums cover all of it.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from skuq._utils._version import __version__
from skuq.persistence._graph import Reader, Writer
from skuq.persistence._migrations import FORMAT_VERSION

_MANIFEST, _ARRAYS = "skuq.json", "arrays.bin"


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to a file that every later release of skuq can load.

    The file holds arrays and JSON. It appears whole or not at all, so a failure leaves an earlier one intact.

    Parameters
    ----------
    estimator : object
        A surrogate, a refinement at any stage, a design, a transformer, :class:`Inputs`, or a pipeline of these; or
        a list or dict of them, which may also hold numbers, strings, arrays and DataFrames.
    path : str or path
        Where to write; by convention it ends in ".skuq".

    Raises
    ------
    TypeError
        If the estimator holds a function or a class of the user's own, which the message names.

    Examples
    --------
    >>> import tempfile
    >>> from scipy import stats
    >>> import skuq
    >>> pce = skuq.PolynomialChaos([stats.norm(3, 1)], degree=2).fit_model(lambda X: X[:, 0] ** 2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     skuq.save(pce, f"{folder}/square.skuq")
    ...     round(skuq.load(f"{folder}/square.skuq").mean(), 6)
    10.0
    """
    if isinstance(estimator, str | os.PathLike) or not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"save takes an estimator and then a path; got {type(estimator).__name__} and {type(path).__name__}."
        )
    writer = Writer()
    root = writer.write(estimator, type(estimator).__name__)
    manifest = {"format": FORMAT_VERSION, "written_by": __version__, "root": root, "objects": writer.objects}
    with _replacing(Path(path).expanduser().resolve()) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, allow_nan=False, separators=(",", ":")))
        with archive.open(zipfile.ZipInfo(_ARRAYS), "w", force_zip64=True) as member:
            for array in writer.arrays:
                member.write(array.data)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what :func:`save` wrote, in this release or any earlier one.

    No code in the file is run and nothing that it names is imported: it can only pick from a fixed table of classes.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    object
        What was saved.

    Raises
    ------
    ValueError
        If the file is damaged, was not written by :func:`save`, or has a newer format.

    Examples
    --------
    >>> import tempfile
    >>> from scipy import stats
    >>> import skuq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     skuq.save(skuq.Inputs({"load": stats.norm(500, 100)}), f"{folder}/inputs.skuq")
    ...     skuq.load(f"{folder}/inputs.skuq")
    Inputs({'load': norm(loc=500, scale=100)})
    """
    with Path(path).expanduser().open("rb") as file:
        try:
            archive = _open(file)
            manifest = json.loads(archive.read(_MANIFEST))
            version = manifest["format"]
            if type(version) is not int or version < 1:
                raise ValueError(f"its format is {version!r}")
            if version <= FORMAT_VERSION:
                return Reader(archive.read(_ARRAYS), version).read(manifest["objects"], manifest["root"])
        except (MemoryError, Warning):
            raise
        except Exception as error:  # damage can surface as nearly anything
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise ValueError(f"{str(path)!r} is damaged, or was not written by skuq.save: {reason}.") from error
    raise ValueError(
        f"{str(path)!r} has format {version}, from the newer skuq {manifest.get('written_by')}; skuq "
        f"{__version__} reads formats up to {FORMAT_VERSION}. Upgrade skuq."
    )


def _open(file: BinaryIO) -> zipfile.ZipFile:
    start, size = file.read(6), file.seek(0, os.SEEK_END)
    if start == b"SQLite":
        raise ValueError("it is a database; a run store is read by skuq.simulation.read_runs")
    if start.startswith(b"\x80"):
        raise ValueError("it looks like a pickle, which skuq never loads")
    if start.startswith(b"PK") and not zipfile.is_zipfile(file):
        raise ValueError("it is truncated")
    archive = zipfile.ZipFile(file)
    for name in (_MANIFEST, _ARRAYS):
        if name not in archive.namelist():
            raise KeyError(name)
        member = archive.getinfo(name)
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(f"{name} is compressed")
        if (declared := max(member.file_size, member.compress_size)) > size:
            raise ValueError(f"{name} declares {declared:,} bytes, in a file of {size:,}")
    return archive


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once everything is on the disk."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in.")
    if path.exists() and not path.is_file():
        raise OSError(f"{str(path)!r} exists and is not a regular file.")
    draft = path.with_name(f".skuq-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
