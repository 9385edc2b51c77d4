"""Permanent random numbers: each unit keeps its own, so that two samples overlap as much or as little as is wanted."""

import hashlib
import re
from typing import cast

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array, frozen
from simstudy.core.errors import SimstudyError, first_few
from simstudy.core.frame import Frame
from simstudy.designs.base import Design, Stratum
from simstudy.designs.by_numbers import ByNumbers
from simstudy.designs.parts import Piece, join_pieces
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.samples.streams import Streams

_BELOW_ONE = np.nextafter(1, 0)


def check_numbers(design: Design, frame: Frame, n: int) -> None:
    if not all(isinstance(each.design, ByNumbers) for each in design.whole.separate_strata(frame, n)):
        raise SimstudyError(
            f"design={design.label} cannot be drawn by permanent random numbers, as design.id, design.prn and a "
            "positive or negative design.overlap need. Use srswor, stratified, bernoulli, poisson or pareto."
        )
    if design.general("id"):
        _hashed_ids(frame, str(design.id))
    if design.general("prn"):
        _given_numbers(frame, str(design.prn))


def numbers_of(design: Design, frame: Frame, streams: Streams) -> Array:
    """Shape (replicates, N). With no `id`, a unit's place in the frame stands for it."""
    shape = (len(streams), frame.size)
    if design.general("prn"):
        numbers = np.broadcast_to(_given_numbers(frame, str(design.prn)), shape)
    else:
        ids = _hashed_ids(frame, str(design.id)) if design.general("id") else np.arange(frame.size)
        numbers = streams.uniforms(np.broadcast_to(ids, shape))
    return np.minimum((numbers - design.shift) % 1, _BELOW_ONE) if design.general("shift") else numbers


def unit_ids(frame: Frame, name: str, key: str) -> Array:
    """Each unit's ID, as text. A whole number is the same with or without the .0 that some programs add."""
    column = frame.named_by(key, name)
    codes, written = frame.source.labels(column)
    if (codes < 0).any():
        raise SimstudyError(f"{key}={name}: every unit needs an ID. {frame.describe_rows(column, codes < 0, 'blank')}")
    same, labels = pd.factorize(np.array([re.sub(r"^(\d+)\.0+$", r"\1", each) for each in written], object))
    codes = same[codes]
    times = np.bincount(codes)
    if times.max() > 1:
        repeated = first_few(labels[code] for code in np.flatnonzero(times > 1)[:6])
        problem = frame.describe_rows(column, times[codes] > 1, "repeated")
        raise SimstudyError(f"{key}={name}: each unit needs an ID of its own, and several have {repeated}. {problem}")
    return np.array(labels, object)[codes]


def _hashed_ids(frame: Frame, name: str) -> Array:
    def compute() -> Array:
        ids = unit_ids(frame, name, "design.id")
        return np.frombuffer(b"".join(hashlib.blake2b(each.encode(), digest_size=8).digest() for each in ids), "<i8")

    return frame.memo(("hashed IDs", name), compute)


def _given_numbers(frame: Frame, name: str) -> Array:
    column = frame.named_by("design.prn", name)
    numbers = frame.numbers(column)
    if (bad := ~((numbers >= 0) & (numbers <= 1))).any():
        problem = frame.describe_rows(column, bad, "blank or outside that", numbers)
        raise SimstudyError(f"design.prn={name}: each number must be from 0 to 1. {problem}")
    # Uniform numbers are this far from even less than once in a million times, by Massart's bound.
    if np.abs(np.sort(numbers) - (np.arange(frame.size) + 0.5) / frame.size).max() > np.sqrt(7.3 / frame.size):
        frame.add_note(
            f"Warning: the numbers in '{column}' are not spread evenly from 0 to 1, as random ones would be."
        )
    return np.minimum(numbers, _BELOW_ONE)


def _strata(design: Design, frame: Frame, n: int) -> list[tuple[Stratum, Array]]:
    """Each with its units' π."""

    def compute() -> list[tuple[Stratum, Array]]:
        check_numbers(design, frame, n)
        strata = design.whole.separate_strata(frame, n)
        return [(each, np.asarray(each.design.probabilities(each.frame, each.n))) for each in strata]

    return frame.memo(("strata for numbers", type(design), design.stream_key, n), compute)


def draw_by_numbers(design: Design, frame: Frame, n: int, numbers: Array) -> Batch:
    pieces, rows = [], np.arange(len(numbers))
    for h, (stratum, pi) in enumerate(_strata(design, frame, n)):
        selected = cast(ByNumbers, stratum.design).selected(stratum.frame, stratum.n, numbers[:, stratum.members])
        sizes = selected.sum(axis=1)
        units = np.zeros((len(rows), max(sizes.max(), 1)), np.int64)
        units[np.arange(units.shape[1]) < sizes[:, None]] = np.nonzero(selected)[1]
        if stratum.design.random_n:
            batch = Batch(stratum.frame, units, pi[units], sizes=sizes, stages=[Stage("poisson")])
        else:
            batch = Batch(stratum.frame, units, pi[units])
        pieces.append(Piece(batch, stratum.members, rows, np.full(len(rows), h)))
    return join_pieces(frame, pieces, len(rows), len(pieces))[0]


def with_sample_last(design: Design, frame: Frame, n: int, numbers: Array) -> Array:
    """The numbers for the next wave of a negative coordination."""
    turned = numbers.copy()
    for stratum, pi in _strata(design, frame, n):
        own = numbers[:, stratum.members]
        turned[:, stratum.members] = cast(ByNumbers, stratum.design).with_sample_last(pi, stratum.n, own)
    return np.minimum(turned, _BELOW_ONE)


def chances_of(design: Design, frame: Frame, n: int) -> Array:
    """Each unit's π, which is 0 off the list."""
    pi = np.zeros(frame.size)
    for stratum, own in _strata(design, frame, n):
        pi[stratum.members] = own
    return frozen(pi)


def steps_of(design: Design, frame: Frame, n: int) -> Array:
    """How far `with_sample_last` moves each unit's start, on average."""
    steps = np.zeros(frame.size)
    for stratum, pi in _strata(design, frame, n):
        steps[stratum.members] = cast(ByNumbers, stratum.design).steps(pi, stratum.n)
    return steps


def dependence_of(pi: Array, other_pi: Array, other_start: Array | float) -> Array:
    """The chance of being in both of two samples, over that under independence. It is NaN where one π is 0.

    On a circle of length 1, a unit is in the first if its number lies in the arc from 0 to π, and in the other if it
    lies in the arc of `other_pi` from `other_start`. For a sample of fixed size that holds nearly, not exactly.
    """
    start = np.mod(other_start, 1)
    end = start + other_pi
    in_both = np.maximum(np.minimum(pi, end) - start, 0) + np.clip(end - 1, 0, pi)
    with np.errstate(invalid="ignore"):
        return in_both / (pi * other_pi)
