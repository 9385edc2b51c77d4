"""A sample whose own columns say how it was taken, as for R's `svydesign`."""

from functools import partial
from typing import Any

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import Frame, find_column
from simstudy.designs import Srswor, TwoPhase
from simstudy.designs.base import Design
from simstudy.designs.spatial.local import LocalPivotal
from simstudy.designs.spatial.space import coordinates_of
from simstudy.estimating.keys import DataKeys
from simstudy.estimating.returned import reading_data
from simstudy.estimating.selection import Selection
from simstudy.formulas.evaluation import condition
from simstudy.formulas.parsing import parse
from simstudy.samples.batch import Batch
from simstudy.samples.origin import Origin
from simstudy.samples.second_phase import FIRST_PHASE, SecondPhase
from simstudy.samples.stages import Stage
from simstudy.samples.two_phase_moments import Layout

_NAME = "as recorded"


def selection_from_columns(
    frame: Frame, units: Array, data: Frame, keys: DataKeys, of_design: dict[str, Any], seed: int
) -> Selection:
    """`units` has each row's position in `frame`, which may be the data itself."""
    if keys.volunteer:
        volunteers = Srswor(name=_NAME, volunteer=True)
        return Selection(
            frame, volunteers.finished(Batch(frame, units[None], 1.0)), None, units, volunteers, len(units), seed, []
        )
    if "neighbours" in of_design and "spread" not in of_design:
        raise SimstudyError("design.neighbours needs the coordinates too, as in design.spread=[east,north].")
    with reading_data():
        strata, labels = data.groups([find_column(name, data.names, "data.strata") for name in keys.strata])
        draws = _draws_by_stage(data, keys, strata)
        fractions = _fractions(data, keys, [strata, *draws])
        weights = _positive(data, "data.weight", keys.weight) if keys.weight else 1 / np.prod(fractions, axis=0)
        order = np.lexsort([*draws[::-1], strata])
        stages = _stages(strata[order], [each[order] for each in draws], [each[order] for each in fractions])
        design: Design = (LocalPivotal if "spread" in of_design else Srswor)(name=_NAME, **of_design)
        if isinstance(design, LocalPivotal):
            stages[0] = _as_spread(stages[0], design, data, draws[0], order)
        batch = Batch(frame, units[order][None], 1 / weights[order], stages=stages)
        if keys.second_phase is not None:
            if keys.clusters or of_design:
                raise SimstudyError(
                    "data.second_phase: each phase must be a simple random sample of units, in strata or not."
                )
            batch, order = _second_phase(batch, data, keys, order)
            design = TwoPhase(name=_NAME)
    named = np.array(labels)[strata[order]] if keys.strata else None
    return Selection(frame, design.finished(batch), named, units, design, len(order), seed, [])


def _as_spread(stage: Stage, design: LocalPivotal, data: Frame, draws: Array, order: Array) -> Stage:
    """A cluster lies at the mean of its rows. With weights alone, no draw counts as certain."""
    means = [np.bincount(draws, each) / np.bincount(draws) for each in coordinates_of(data, design.spread).T]
    coordinates, pi = np.column_stack(means)[draws[order]][None], 0.0 if stage.selection == "replacement" else stage.pi
    return stage.replace(selection="local", pi=pi, coordinates=coordinates, neighbours=design.neighbours)


def _positive(data: Frame, key: str, name: str) -> Array:
    values = data.numbers(find_column(name, data.names, key))
    if (bad := ~((values > 0) & np.isfinite(values))).any():
        problem = data.describe_rows(name, bad, "zero, negative or blank", values)
        raise SimstudyError(f"{key}={name}: each value must be above zero. {problem}")
    return values


def _draws_by_stage(data: Frame, keys: DataKeys, strata: Array) -> list[Array]:
    """Each row's draw at each stage. A label counts within its stratum and its cluster, as with R's `nest=TRUE`."""
    draws = [strata]
    for name in keys.clusters:
        codes, labels = data.groups(find_column(name, data.names, "data.clusters"))
        draws.append(np.unique(draws[-1] * len(labels) + codes, return_inverse=True)[1])
    stages = len(keys.probabilities or keys.fpc) or 1
    if stages > len(draws) or ((keys.probabilities or keys.fpc) and stages < len(keys.clusters)):
        raise SimstudyError(
            f"data.{'fpc' if keys.fpc else 'probabilities'}: give a column for each of the {len(keys.clusters)} in "
            "data.clusters, and one more if the units themselves were sampled."
        )
    return [*draws[1:], np.arange(data.size)][:stages]


def _fractions(data: Frame, keys: DataKeys, nested: list[Array]) -> list[Array]:
    """Each stage's chances, if they are given. `nested` has the strata, and then the draws of each stage."""
    key, fractions = "data.fpc" if keys.fpc else "data.probabilities", []
    for name, above, draw in zip(keys.probabilities or keys.fpc, nested, nested[1:], strict=False):
        values, first_rows = _positive(data, key, name), np.unique(draw, return_index=True)[1]
        if (varies := ~_is_constant(values, draw)).any():
            raise SimstudyError(
                f"{key}: {data.describe_rows(name, varies, 'not the same for a whole cluster', values)}"
            )
        if keys.fpc and (varies := ~_is_constant(values, above)).any():
            problem = data.describe_rows(name, varies, "not as in the first row of its stratum or cluster", values)
            raise SimstudyError(f"{key}: it must be the same for all that were drawn together. {problem}")
        if keys.fpc and (values > 1).any():
            values = np.bincount(above[first_rows])[above] / values
        if (values > 1 + 1e-9).any():
            what = "less than the number that was drawn" if keys.fpc else "above 1"
            raise SimstudyError(f"{key}: {data.describe_rows(name, values > 1 + 1e-9, what)}")
        fractions.append(np.minimum(values, 1))
    return fractions


def _is_constant(values: Array, codes: Array) -> Array:
    return np.isclose(values, values[np.unique(codes, return_index=True)[1]][codes], rtol=1e-6, atol=0)


def _stages(strata: Array, draws: list[Array], fractions: list[Array]) -> list[Stage]:
    """With no chances, the first stage counts as drawn with replacement from an endless population."""

    def clusters(draw: Array) -> Array | None:
        return None if np.diff(draw).all() else draw

    if not fractions:
        return [Stage("replacement", stratum=strata, cluster=clusters(draws[0]), pi=0.0)]
    stages = [Stage(cluster=clusters(draw), pi=pi) for draw, pi in zip(draws, fractions, strict=True)]
    return [stages[0].replace(stratum=strata), *stages[1:]]


def _sizes_of_strata(strata: Array, pi: Array, keys: DataKeys) -> Array:
    """The first phase is a simple random sample in each, so its weights are N / n."""
    if not _is_constant(pi, strata).all():
        raise SimstudyError("data.second_phase: the first phase's weights must be equal within each of data.strata.")
    sizes, is_census = np.bincount(strata, 1 / pi), (pi >= 1).all() and not (keys.fpc or keys.probabilities)
    if is_census or (pi > 1).any() or not np.allclose(sizes, np.rint(sizes), rtol=1e-3, atol=0):
        raise SimstudyError(
            "data.second_phase: the first phase's weights must be N / n, and add up to each stratum's number of units. "
            f"They add up to {first_few(f'{size:,.6g}' for size in sizes)}."
        )
    return np.rint(sizes).astype(np.int64)


def _second_phase(first: Batch, data: Frame, keys: DataKeys, order: Array) -> tuple[Batch, Array]:
    """The second phase of a sample whose rows are in this order, and the order of its own rows."""
    strata, pi = first.strata()[0], first.pi[0]
    sizes = _sizes_of_strata(strata, pi, keys)
    is_taken = condition(data, parse("data.second_phase", str(keys.second_phase)))[order] != 0
    codes, labels = data.groups([find_column(name, data.names, "data.second_strata") for name in keys.second_strata])
    codes, first_sizes = codes[order], np.bincount(strata)
    found, taken = np.bincount(codes), np.bincount(codes[is_taken], minlength=len(labels))
    if not taken.all():
        label = labels[int(taken.argmin())]
        raise SimstudyError(f"data.second_phase: it takes no unit{f' of the stratum {label}' if label else ''}.")
    places = np.flatnonzero(is_taken)[np.argsort(codes[is_taken], kind="stable")]
    cells = np.zeros((1, len(labels), len(sizes)), np.int64)
    np.add.at(cells[0], (codes[places], strata[places]), 1)
    both = (first_sizes / sizes)[strata[places]] * (taken / found)[codes[places]]
    batch = Batch(first.frame, first.units[:, places], both)
    structure = SecondPhase(
        frozen(first.units, np.int64), batch.units, batch.pi, Layout(sizes, first_sizes, found[None], cells)
    )
    return batch.replace(
        own_structure=structure,
        origin=Origin(parent=FIRST_PHASE),
        further_samples={FIRST_PHASE: partial(Batch.replace, first)},
    ), order[places]
