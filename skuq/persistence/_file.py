"""`save` and `load`.

A file's manifest holds "format"; "written_by" and "libraries", the versions of skuq and of what it builds on, which
serve messages only; and "objects" and "root", as `_graph` describes them.
"""

import json
import os
from pathlib import Path
from typing import Any

from skuq._utils._version import __version__
from skuq.persistence._archive import ARRAYS, MANIFEST, open_archive, write_archive
from skuq.persistence._graph import Reader, Writer
from skuq.persistence._libraries import INSTALLED, Unavailable
from skuq.persistence._migrations import FORMAT_VERSION


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to a file that every later release of skuq can load.

    The file holds arrays and JSON. It appears whole or not at all, so a failure leaves an earlier one intact.

    Parameters
    ----------
    estimator : object
        A surrogate, a refinement at any stage, a design, a transformer, :class:`Inputs`, or a pipeline of these; or
        a list or dict of them, which may also hold numbers, strings, arrays and DataFrames.
    path : str or path
        Where to write; by convention it ends in ".skuq". An earlier save or an empty file there is replaced.

    Raises
    ------
    TypeError
        If the estimator holds a function or a class of the user's own, or data that would not come back the same.
        The message names it.
    FileExistsError
        If any other file is at `path`, such as a run store.
    PermissionError
        If the file at `path` is write-protected.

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
    try:
        root = writer.write(estimator, type(estimator).__name__)
    except RecursionError:
        raise TypeError(f"{type(estimator).__name__} cannot be saved: something in it holds itself.") from None
    manifest = {
        "format": FORMAT_VERSION,
        "written_by": __version__,
        "libraries": INSTALLED,
        "root": root,
        "objects": writer.objects,
    }
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    # Resolved, so that a symbolic link stays one, and the file that it points to is replaced.
    write_archive(Path(path).expanduser().resolve(), text, writer.arrays)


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
        If the file is damaged, was not written by :func:`save`, or needs a newer skuq or another version of some
        library, which the message names.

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
            archive = open_archive(file)
            manifest = json.loads(archive.read(MANIFEST))
            version = manifest["format"]
            if type(version) is not int or version < 1:
                raise ValueError(f"its format is {version!r}")
            saved_under = {library: str(release) for library, release in manifest.get("libraries", {}).items()}
            if version <= FORMAT_VERSION:
                reader = Reader(archive.read(ARRAYS), version, saved_under)
                return reader.read(manifest["objects"], manifest["root"])
        except Unavailable as error:
            raise ValueError(f"{str(path)!r} {error.explain(saved_under)}") from error
        except (MemoryError, Warning):  # the machine's limit, or a warning that the user has made an error
            raise
        except Exception as error:  # damage can surface as nearly anything
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise ValueError(f"{str(path)!r} is damaged, or was not written by skuq.save: {reason}.") from error
    raise ValueError(
        f"{str(path)!r} has format {version}, from the newer skuq {manifest.get('written_by')}; skuq "
        f"{__version__} reads formats up to {FORMAT_VERSION}. Upgrade skuq."
    )
