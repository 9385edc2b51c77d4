"""Further units for each stratum of a drawn sample, to be released if response falls short."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.designs.spatial.grts import Grts
from simstudy.designs.srswor import Srswor
from simstudy.designs.stratified import Stratified
from simstudy.samples.batch import Batch
from simstudy.samples.stages import Stage
from simstudy.strategies.base import Draws


class Reserves(NamedTuple):
    """The `units`, each with its place in its stratum's `order` of release, from 1.

    `codes` has the stratum of every unit of the frame, and `labels` the label of each code. `spatial` is the design,
    if it is GRTS.
    """

    units: Array
    order: Array
    codes: Array
    labels: Array
    spatial: Grts | None = None

    def released(self, main: Batch, counts: Array) -> Batch:
        """The sample with so many of each stratum's reserves."""
        units = np.append(main.units[0], self.units[self.order <= counts[self.codes[self.units]]])
        units = units[np.argsort(self.codes[units], kind="stable")]
        strata = self.codes[units]
        if self.spatial:
            frame = cast(Frame, main.frame)
            first = np.asarray(self.spatial.whole.probabilities(frame, main.units.shape[1]))[units]
            by_chance = np.bincount(strata, first < 1)
            pi = np.where(first < 1, first * (by_chance / np.maximum(by_chance - counts, 1))[strata], 1)
            return Batch(
                frame, units[None], pi, stages=[self.spatial.stage_of(frame, units[None]).replace(stratum=strata)]
            )
        pi = (np.bincount(strata) / np.bincount(self.codes))[strata]
        return Batch(main.frame, units[None], pi, stages=[Stage(stratum=strata)])


def reserves_of(draws: Draws, share: float) -> Reserves:
    """The rest of each stratum is put in a random order. So with any first part, the sample is still an srswor."""
    frame, design, everyone = draws.frame, draws.design, np.arange(draws.frame.size)
    if type(design) not in (Srswor, Stratified, Grts):
        raise SimstudyError(
            f"reserve={share}: only a simple random or a GRTS sample, in strata or not, keeps its design as reserves "
            f"are released, and design={design.label} does not. Use design=stratified, srswor or grts, or raise n."
        )
    if design.listed is not None:
        raise SimstudyError(
            f"reserve={share}: reserves are not for a design with a list. Give a frame of the listed units in place "
            "of design.listed, or raise n."
        )
    named = design.whole.stratum_labels(frame, draws.n, Batch(frame, everyone[None], 1.0))
    labels, codes = np.unique(np.full(frame.size, "1") if named is None else named, return_inverse=True)
    if isinstance(design, Grts):
        by_stratum = list(_along_the_line(draws, share))
        order = np.concatenate([1 + np.arange(len(units)) for units in by_stratum])
        return Reserves(np.concatenate(by_stratum), order, codes, labels, design)
    main = draws.main().units[0]
    rest = np.setdiff1d(everyone, main)
    rest = rest[np.lexsort((draws.streams("reserve").uniforms(rest[None])[0], codes[rest]))]
    order = np.arange(len(rest)) - np.searchsorted(codes[rest], codes[rest]) + 1
    is_kept = order <= np.ceil(share * np.bincount(codes[main]) - 1e-9)[codes[rest]]
    return Reserves(rest[is_kept], order[is_kept], codes, labels)


def _along_the_line(draws: Draws, share: float) -> Iterator[Array]:
    """Each stratum's reserves, from the stream that drew its sample."""
    design, streams = draws.design, draws.streams_of_design()
    for h, stratum in enumerate(design.whole.separate_strata(draws.frame, draws.n)):
        own, count = streams if design.whole is design else streams.branches(h), int(np.ceil(share * stratum.n - 1e-9))
        yield stratum.members[cast(Grts, stratum.design).reserves(stratum.frame, stratum.n, own, count)]
