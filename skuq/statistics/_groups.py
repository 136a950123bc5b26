"""Groups of inputs that count as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._polynomials import MultiIndices
from skuq._utils._groups import members_by_group
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.statistics._variances import Anova, ConditionalVariances


def positions_of(members: Any, names: Sequence[str]) -> list[int]:
    """Find some inputs, given by name or position. A field's name stands for all of its modes."""
    known: dict[Any, list[int]] = {**members_by_group(names)}
    for position, name in enumerate(names):
        known[name] = known[position] = [position]
    members = [members] if isinstance(members, str | int) else list(members)
    if unknown := [member for member in members if member not in known]:
        raise ValueError(f"Unknown inputs {listing(unknown)}; the inputs are {listing(names)}.")
    return [position for member in members for position in known[member]]


def read_groups(groups: Mapping[str, Any] | None, names: Sequence[str]) -> tuple[tuple[str, ...], Array]:
    """Return the groups' names, and the group (d,) of each input. What `groups` leaves out follows, ungrouped."""
    if groups is not None and not (isinstance(groups, Mapping) and all(isinstance(key, str) for key in groups)):
        raise TypeError(f"groups must be a dict from each group's name to its inputs; got {groups!r}.")
    labels = list(groups or ())
    owners = np.full(len(names), -1)
    for number, (label, members) in enumerate((groups or {}).items()):
        positions = positions_of(members, names)
        if not positions:
            raise ValueError(f"The group {label!r} has no inputs.")
        if shared := [i for i in positions if owners[i] >= 0]:
            other = labels[owners[shared[0]]]
            raise ValueError(f"Groups must not overlap, but {names[shared[0]]!r} is in both {other!r} and {label!r}.")
        owners[positions] = number
    for label, positions in members_by_group(names).items():
        if left := [i for i in positions if owners[i] < 0]:
            if label in labels:
                raise ValueError(f"The group {label!r} has the name of an input that is in no group. Rename it.")
            owners[left] = len(labels)
            labels.append(label)
    return tuple(labels), owners


def grouped(variances: ConditionalVariances, owners: Array) -> ConditionalVariances:
    """Return the same variances with the groups for inputs."""
    if not isinstance(variances, Anova):
        return GroupedVariances(variances, owners)
    # Sets of inputs that touch the same groups merge, which keeps Shapley effects exact for any number of groups.
    touched = variances.subsets.to_sparse() @ np.eye(owners.max() + 1)[owners] > 0
    subsets, merged = np.unique(touched, axis=0, return_inverse=True)
    parts = np.zeros((len(subsets), variances.parts.shape[1]))
    np.add.at(parts, merged.ravel(), variances.parts)
    return Anova(MultiIndices.from_dense(subsets), parts)


@dataclass(frozen=True, eq=False)
class GroupedVariances(ConditionalVariances):
    """The variances `of_inputs`, where input i belongs to the group `owners[i]`."""

    of_inputs: ConditionalVariances
    owners: Array

    @property
    def n_inputs(self) -> int:
        return int(self.owners.max()) + 1

    def closed(self, inside: Array) -> Array:
        return self.of_inputs.closed(inside[self.owners])
