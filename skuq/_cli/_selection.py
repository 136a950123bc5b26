"""Which of a table's columns are inputs and outputs, and which of its rows can be used."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skuq._cli._names import lookup, require
from skuq._cli._study import StudyFile
from skuq._utils._labels import Label, factors_of
from skuq._utils._validation import listing
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs import joint_of
from skuq.simulation import FileTable, bookkeeping_of

Columns = dict[str, str]  # from the name to report under to the table's own

_FEWEST_RUNS = 4  # with fewer, nothing can be held out


def select_runs(
    table: FileTable, output_names: Sequence[str], input_names: Sequence[str], study: StudyFile | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the inputs and the outputs of the usable runs. The table's units and notes are brought up to date."""
    outputs = _named(output_names or (study.outputs if study else []), table)
    inputs = _stated_inputs(table, study) if study else _named(input_names, table)
    if not outputs and not study:
        raise ValueError(
            f"Say which columns hold the results, with --outputs. There are {listing(list(table.frame), 20)}."
        )
    outputs = outputs or _other_columns(table, inputs, "outputs")
    inputs = inputs or _other_columns(table, outputs, "inputs")
    if both := [column for column in inputs.values() if column in outputs.values()]:
        raise ValueError(f"The column {both[0]!r} cannot be both an input and an output.")
    if unused := [name for name in table.frame if name not in [*inputs.values(), *outputs.values()]]:
        table.notes.append(f"These columns were not used: {listing(unused)}.")
    table.units |= {name: table.units[own] for name, own in (inputs | outputs).items() if own in table.units}

    factors = {study.inputs.names[i]: levels for i, levels in factors_of(study.inputs.names).items()} if study else {}
    y = pd.DataFrame({name: _numbers(table, column) for name, column in outputs.items()})
    X = pd.DataFrame(index=y.index)
    for name, column in inputs.items():
        may_be_text = name in factors if study else column not in table.faults
        X[name] = _labels_or_numbers(table, column) if may_be_text else _numbers(table, column)
        if name in factors and not _holds_numbers(X[name]):
            X[name] = _spelt_as(X[name], factors[name].labels)
    if study:
        return _usable_rows(_with_fixed_inputs(X, study), y)
    # In the alphabet's order, so that the result does not depend on that of the columns.
    return _usable_rows(X[sorted(X, key=str.casefold)], y)


def _named(arguments: Sequence[str], table: FileTable) -> Columns:
    """Find the columns that the user listed. A name may itself hold a comma."""
    columns = list(table.frame)
    lists = [[argument] if lookup(argument, columns) else argument.split(",") for argument in arguments]
    names = [name.strip() for own in lists for name in own if name.strip()]
    return {name: require(name, columns, "The table has no column") for name in names}


def _stated_inputs(table: FileTable, study: StudyFile) -> Columns:
    """Find the study's inputs. A fixed one needs no column."""
    inputs = {}
    for name, kind in zip(study.inputs.names, joint_of(study.inputs).kinds, strict=True):
        # A column that is spelt exactly as another input belongs to that one.
        columns = [column for column in table.frame if column == name or column not in study.inputs.names]
        if kind != "fixed" or lookup(name, columns):
            inputs[name] = require(name, columns, f"The table has no column for {study.path.name}'s input")
    return inputs


def _other_columns(table: FileTable, taken: Columns, role: str) -> Columns:
    """Take all the remaining columns, except those that only describe the runs."""
    chosen = {}
    for name in table.frame:
        if name in taken.values():
            continue
        column = table.frame[name]
        reason = None if name in table.faults else bookkeeping_of(column)
        if 2 * column.count() < len(column):
            reason = "is mostly empty"
        elif role == "outputs" and not _holds_numbers(column) and name not in table.faults:
            reason = "holds text"
        if reason:
            warn(
                f"Column {name!r} {reason}, so it is not among the {role}. To use it, list it in --{role}.", DataWarning
            )
        else:
            chosen[name] = name
    if not chosen:
        raise ValueError(f"The table has no column left for the {role}. Add one, or name them with --{role}.")
    return chosen


def _holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iufb"


def _numbers(table: FileTable, name: str) -> pd.Series:
    column = table.frame[name]
    if name in table.faults:
        raise ValueError(table.faults[name])
    if not _holds_numbers(column):
        row = column.first_valid_index()
        raise ValueError(f"Column {name!r} must hold numbers, but row {row} has {column[row]!r}.")
    return column.astype(float).replace([np.inf, -np.inf], np.nan)


def _labels_or_numbers(table: FileTable, name: str) -> pd.Series:
    """As a category, labels such as 6061-T6 are not taken for misread numbers."""
    column = table.frame[name]
    return _numbers(table, name) if _holds_numbers(column) else column.map(str, na_action="ignore").astype("category")


def _spelt_as(column: pd.Series, labels: Sequence[Label]) -> pd.Series:
    """Give texts the letter case of the study's labels. A spreadsheet's TRUE is the study's true."""
    known = {str(label).casefold(): label for label in labels} | {str(label): label for label in labels}
    return column.astype(object).map(lambda text: known.get(text, known.get(text.casefold(), text)), na_action="ignore")


def _with_fixed_inputs(X: pd.DataFrame, study: StudyFile) -> pd.DataFrame:
    typical = study.inputs.sample(1, random_state=0, as_frame=True).iloc[0]
    return pd.DataFrame({name: X.get(name, typical[name]) for name in study.inputs.names})


def _usable_rows(X: pd.DataFrame, y: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Drop the runs that lack an input, or every output. One that lacks some outputs still serves the others."""
    for name, column in pd.concat([X, y], axis=1).items():
        if len(rows := column.index[column.isna()]):
            effect = "left out" if name in X else "left out of its fit, which extrapolates there"
            where = f"row {rows[0]}, so that run was" if len(rows) == 1 else f"rows {listing(rows)}, so those runs were"
            warn(f"Column {name!r} has no usable value in {where} {effect}.", DataWarning)
    is_usable = X.notna().all(axis=1) & y.notna().any(axis=1)
    for name, count in y[is_usable].count().items():
        if count < _FEWEST_RUNS:
            raise ValueError(f"There are {count} usable runs of {name!r}, and a fit needs at least {_FEWEST_RUNS}.")
    return X[is_usable], y[is_usable]
