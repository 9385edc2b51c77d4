"""How two real samples overlap: by how they were drawn, or else by the IDs that they share."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame, find_column
from simstudy.designs import permanent
from simstudy.estimating.selection import Selection
from simstudy.estimating.survey import Survey
from simstudy.samples.overlap import Overlap, places_among
from simstudy.samples.terms import sums_within, terms_of


def overlap_of(earlier: Survey, later: Survey) -> tuple[Overlap, list[str]]:
    """With a note that says which it is."""
    surveys, selections = (earlier, later), (earlier.selection, later.selection)
    if any(each.further or each.selection.batch.own_structure for each in surveys):
        raise SimstudyError("earlier: a change is between two samples of one phase, with no further samples.")
    if not all(each.data_keys.drawn for each in surveys):
        return _by_shared_ids(earlier, later)
    first, second = selections
    if _is_same_draw(first, second):
        return Overlap("panel"), ["Both waves are of one draw, and so are a panel."]
    if _have_same_numbers(first, second):
        return _by_permanent_numbers(earlier, later)
    if (
        first.seed == second.seed
        and not (first.design.has_permanent_numbers() or second.design.has_permanent_numbers())
        and (first.design.sample_key, first.n) == (second.design.sample_key, second.n)
    ):
        raise SimstudyError(
            "The two draws have the same design, n and seed, and so are not independent, yet their frames differ. "
            "Describe each by the columns of its file, with data.id, data.weight and any data.strata."
        )
    return Overlap("independent"), ["The two waves were drawn independently, so their variances add up."]


def _is_same_draw(first: Selection, second: Selection) -> bool:
    is_alike = (first.design.sample_key, first.n, first.seed) == (second.design.sample_key, second.n, second.seed)
    has_same_rows = np.array_equal(first.batch.units, second.batch.units)
    return is_alike and has_same_rows and first.frame.content_hash() == second.frame.content_hash()


def _have_same_numbers(first: Selection, second: Selection) -> bool:
    if first.design.general("id") and second.design.general("id"):
        return first.seed == second.seed
    return bool(first.design.general("prn") and second.design.general("prn"))


def _by_permanent_numbers(*surveys: Survey) -> tuple[Overlap, list[str]]:
    """With `design.prn` and no `data.id`, a unit's number is its ID."""
    selections = [each.selection for each in surveys]
    names = [each.selection.design.id or next(iter(each.data_keys.id), each.selection.design.prn) for each in surveys]
    key = "design.id" if selections[0].design.id else "data.id"
    ids = _codes([permanent.unit_ids(each.frame, str(name), key) for each, name in zip(selections, names, strict=True)])
    pi = np.zeros((2, max(each.max() for each in ids) + 1))
    for own, each, codes in zip(pi, selections, ids, strict=True):
        own[codes] = permanent.chances_of(each.design, each.frame, each.n)
    if selections[0].design.prn:
        _check_numbers_are_permanent(selections, ids)
    keys = [codes[each.batch.units] for each, codes in zip(selections, ids, strict=True)]

    def dependence(wave: int, other: int) -> Array:
        start = selections[other].design.shift - selections[wave].design.shift
        return permanent.dependence_of(pi[wave][keys[wave]], pi[other][keys[wave]], start)

    notes = [_shared(keys, "units") + " They have permanent random numbers."]
    if not np.isin(ids[1], ids[0]).any():
        notes.append("Warning: the two frames have no ID in common. Check that the IDs are written alike in both.")
    return Overlap("coordinated", keys, dependence), notes


def _check_numbers_are_permanent(selections: list[Selection], ids: list[Array]) -> None:
    _, *places = np.intersect1d(ids[0], ids[1], return_indices=True)
    before, now = (each.frame.numbers(str(each.design.prn))[own] for each, own in zip(selections, places, strict=True))
    if (changed := int((np.abs(before - now) > 1e-6).sum())) > len(before) / 20:
        raise SimstudyError(
            f"design.prn: {changed:,} of the {len(before):,} units that are in both frames have another number in "
            "each. Describe each wave by the columns of its file, with data.id, data.weight and any data.strata."
        )


def _by_shared_ids(*surveys: Survey) -> tuple[Overlap, list[str]]:
    """The share of a stratum's draws that are in both waves stands for each one's chance of that."""
    if any(each.data_keys.drawn for each in surveys):
        raise SimstudyError("Give both data.drawn and earlier.data.drawn, or describe both waves by their columns.")
    if not all(each.data_keys.id for each in surveys):
        raise SimstudyError("A change needs the column that names a unit in both files: data.id=COLUMN.")
    keys = _keys_of(surveys, lambda survey: survey.data_keys.id)
    has_clusters = all(each.data_keys.clusters for each in surveys)
    of_draws = (
        _keys_of(surveys, lambda survey: (*survey.data_keys.strata, survey.data_keys.clusters[0]))
        if has_clusters
        else keys
    )

    def dependence(wave: int, other: int) -> Array:
        batch = surveys[wave].selection.batch
        terms = terms_of(batch.stages[0], batch.nestings()[0])
        is_first = np.diff(terms.draw, prepend=-1) != 0
        stayed = is_first & (places_among(of_draws[wave], of_draws[other]) >= 0)
        share = sums_within(terms.stratum, stayed) / sums_within(terms.stratum, is_first)
        return np.where(terms.c > 0, share / np.maximum(1 - terms.c, 1e-300), 1)

    notes = [_shared(keys, "units") + (" " + _shared(of_draws, "clusters") if has_clusters else "")]
    if not np.isin(of_draws[1], of_draws[0]).any():
        notes.append("Warning: the two files have no ID in common. Check that the IDs are written alike in both.")
    return Overlap("coordinated", keys, dependence, of_draws if has_clusters else ()), notes


def _keys_of(surveys: tuple[Survey, ...], names: Callable[[Survey], tuple[str, ...]]) -> list[Array]:
    """For each place of each sample, a number for its labels in these columns of the data."""
    texts = []
    for survey in surveys:
        selection = survey.selection
        rows = np.zeros(selection.frame.size, np.int64)
        rows[selection.units] = np.arange(len(selection.units))
        texts.append(_labels(survey.data, names(survey))[rows[selection.batch.units[0]]])
    return [codes[None] for codes in _codes(texts)]


def _labels(data: Frame, names: tuple[str, ...]) -> Array:
    columns = [data.labels(find_column(name, data.names)) for name in names]
    return np.array(
        ["\0".join(row) for row in zip(*(np.array(labels, object)[codes] for codes, labels in columns), strict=True)],
        object,
    )


def _codes(texts: list[Array]) -> list[Array]:
    """The same text has the same code in each."""
    return np.split(pd.factorize(np.concatenate(texts))[0], [len(texts[0])])


def _shared(keys: list[Array], what: str) -> str:
    later = np.unique(keys[1])
    return f"{np.isin(later, keys[0]).sum():,} of the later wave's {len(later):,} {what} are in the earlier too."
