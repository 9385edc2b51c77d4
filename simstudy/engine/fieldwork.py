"""The samples of a scenario: how each is drawn, and who responds to it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.formulas.parsing import Parsed
from simstudy.response.base import Response
from simstudy.samples.batch import Batch
from simstudy.samples.origin import MAIN, Origin
from simstudy.strategies.base import Draws


@dataclass(frozen=True)
class Source:
    """One sample's. `n` is 0 for a design that takes none, and `observes` is None for a sample that measures all."""

    design: Design
    n: int
    response: Response | None = None
    observes: tuple[str, ...] | None = None

    @property
    def parent(self) -> str | None:
        return self.design.general("parent")

    def size(self, frame: Frame) -> int:
        return self.n or self.design.whole.largest_n(frame)

    def replicate_cost(self, frame: Frame) -> float:
        """A later phase and wrong answers each take a call for each replicate."""
        cost = self.design.whole.replicate_cost(frame, self.size(frame))
        if self.parent:
            cost += 500
        if self.response and self.response.general("reported"):
            cost += 100
        return cost

    def observed_columns(self, frame: Frame) -> frozenset[str] | None:
        if self.observes is None:
            return None
        return frozenset(frame.named_by("observes", name) for name in self.observes)

    def list_of(self, frame: Frame) -> Array | None:
        return self.design.list_of(frame)

    def given(self, frame: Frame) -> Batch | None:
        """The sample, if it is not to be drawn."""
        return None

    def draws(self, frame: Frame, where: tuple[int, int, range], name: str, parent: Callable[[Draws], Batch]) -> Draws:
        """`where` has the seed, the population's draw and the replicates."""
        of_stream, of_parent = None if name == MAIN else name, parent if self.parent else None
        draws = Draws(frame, self.design, self.size(frame), *where, name=of_stream, parent=of_parent)
        if (batch := self.given(frame)) is not None:
            draws.memo["main"] = batch
        return draws

    def origin(self, frame: Frame, batch: Batch, is_listed: Array | None) -> Origin:
        """The batch's, with what it takes to use it with another sample."""
        chances = partial(_chances, frame, self.design, self.size(frame))
        return batch.origin._replace(observes=self.observed_columns(frame), is_listed=is_listed, chances=chances)


def _chances(frame: Frame, design: Design, n: int) -> Array | None:
    if design.general("parent") or design.general("volunteer"):
        return None
    return frame.memo(("chances", type(design), design.stream_key, n), lambda: design.whole.probabilities(frame, n))


def key_of(name: str) -> str:
    """What a sample's keys begin with."""
    return "" if name == MAIN else f"samples.{name}."


def line_of(name: str, sources: Mapping[str, Source]) -> list[str]:
    """The sample, its parent, and so on."""
    parent = sources[name].parent
    return [name, *(line_of(parent, sources) if parent else ())]


def check_parents(sources: Mapping[str, Source]) -> None:
    for name, source in sources.items():
        line, key = [name], f"{key_of(name)}design.parent={source.parent}"
        if source.parent and source.parent not in sources:
            hint = (
                suggest(source.parent, sources) if len(sources) > 1 else f"Add it, with samples.{source.parent}.design."
            )
            raise SimstudyError(f"{key}: there is no such sample. {hint}")
        if source.parent and (source.design.general("volunteer") or sources[source.parent].design.general("volunteer")):
            raise SimstudyError(f"{key}: volunteers have no design, and so can be no phase of one.")
        if source.parent and not sources[source.parent].design.drawn_in_advance:
            raise SimstudyError(
                f"{key}: a parent needs a single-phase design. Give it a parent of its own, if need be."
            )
        if name != MAIN and not source.design.drawn_in_advance:
            raise SimstudyError(
                f"{key_of(name)}design={source.design.label}: a further sample needs a single-phase design."
            )
        while (parent := sources[line[-1]].parent) and parent in sources:
            if parent in line:
                raise SimstudyError(f"{key}: the parents run in a circle: {', '.join([*line, parent])}.")
            line.append(parent)


@dataclass(frozen=True)
class Fieldwork:
    """`sources` has the main sample too. `variables` are those that the estimands and `eligible` name, and `scopes`
    the formulas for the units that count."""

    sources: Mapping[str, Source]
    variables: tuple[str, ...]
    scopes: Mapping[str, Parsed]

    def selection_key(self, name: str) -> Hashable:
        """It is equal for samples that hold the same units."""
        source = self.sources[name]
        return (type(source.design), source.design.stream_key, source.n, source.parent and self._key(source.parent))

    def _key(self, name: str) -> Hashable:
        source = self.sources[name]
        response = source.response and (type(source.response), source.response.stream_key, self.variables, *self.scopes)
        return (name, self.selection_key(name), response, source.observes)

    def key(self) -> Hashable:
        """It is equal where all the samples and their answers are."""
        return tuple(map(self._key, self.sources))

    def list_of(self, name: str, frame: Frame) -> Array | None:
        """Which units the sample can hold, or None for all. A later phase has only those of its parent's list."""
        lists = [self.sources[each].list_of(frame) for each in line_of(name, self.sources)]
        known = [each for each in lists if each is not None]
        return np.all(known, axis=0) if known else None

    def main_draws(self, frame: Frame, seed: int, population_draw: int, replicates: range) -> Draws:
        main = self.sources[MAIN]
        return main.draws(frame, (seed, population_draw, replicates), MAIN, partial(self.batch, name=str(main.parent)))

    def batch(self, main: Draws, name: str) -> Batch:
        """Any sample, with who responded. The main one's draws keep them all."""

        def compute() -> Batch:
            draws, source, frame = main, self.sources[name], main.frame
            if name != MAIN:
                where = (main.seed, main.population_draw, main.replicates)
                draws = source.draws(frame, where, name, lambda _: self.batch(main, str(source.parent)))
            batch = draws.main().replace(stream_source=draws.stream_source, same_values=True)
            origin = source.origin(frame, batch, self.list_of(name, frame))
            return self.answered(batch.replace(origin=origin, same_values=True), name)

        return main.memo(self._key(name), compute)

    def answered(self, batch: Batch, name: str = MAIN) -> Batch:
        source = self.sources[name]
        if source.response is None:
            return batch
        return source.response.with_errors(source.response.applied(batch, self.variables), self.scopes)

    def completed(self, draws: Draws, key: Hashable, selected: Batch) -> tuple[Hashable, Batch]:
        """A batch of the main sample with who responded, and with the further samples. Also its key."""
        batch, main = selected.replace(stream_source=draws.stream_source, same_values=True), self.sources[MAIN]
        if len(self.sources) == 1 and main.response is None:
            return key, batch

        def compute() -> Batch:
            answered = self.answered(batch)
            others = {name: self.batch(draws, name) for name in self.sources if name != MAIN}
            if not others:
                return answered
            costs = [each.cost for each in (batch, *others.values()) if each.cost is not None]
            further = {name: partial(Batch.replace, each, same_values=True) for name, each in others.items()}
            return answered.replace(
                origin=main.origin(draws.frame, batch, self.list_of(MAIN, draws.frame)),
                further_samples={**batch.further_samples, **further},
                cost=np.sum(costs, axis=0) if costs else None,
            )

        key = (key, self.key())
        return key, draws.memo(key, compute)
