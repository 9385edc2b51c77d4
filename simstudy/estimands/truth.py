"""True values that a study gives in place of the population's own, such as a model's parameters."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, suggest

# What `truth` calls the whole population, beside its domains.
WHOLE = "(all)"


def _flattened(truth: Any) -> Any:
    """{y: {north: 2}} is the same as {y.north: 2}."""
    if not isinstance(truth, Mapping):
        return truth
    flat: dict[str, Any] = {}
    for name, given in truth.items():
        if isinstance(given, Mapping):
            flat |= {f"{name}.{inner}": value for inner, value in _flattened(given).items()}
        else:
            flat[str(name)] = given
    return flat


Truth = Annotated[float | dict[str, float], BeforeValidator(_flattened)]


def _keys_for(names: set[str]) -> set[str]:
    """Those that stand for a cell with these names: any of them, or several in any order."""
    return {".".join(some) for count in (1, 2, 3) for some in permutations(names, count)}


def with_truth(values: Array, truth: float | Mapping[str, float], names_of_cells: Sequence[set[str]]) -> Array:
    """A cell that no key stands for keeps its value."""
    if not isinstance(truth, Mapping):
        return np.full(values.shape, truth)
    changed = values.flatten()
    for cell, names in enumerate(names_of_cells):
        keys = sorted(_keys_for(names) & truth.keys())
        if len({truth[key] for key in keys}) > 1:
            raise SimstudyError(f"estimand.truth: {' and '.join(keys)} are of one estimate, and differ. Give it one.")
        changed[cell] = truth[keys[0]] if keys else changed[cell]
    return np.reshape(changed, values.shape)


def check_truth(truth: Mapping[str, float], names_of_cells: Sequence[set[str]]) -> None:
    known = set[str]().union(*map(_keys_for, names_of_cells))
    for key in sorted(truth.keys() - known):
        hint = suggest(key, sorted(set[str]().union(*names_of_cells)))
        raise SimstudyError(f"estimand.truth.{key}: no estimate has that term, domain or variable. {hint}")
