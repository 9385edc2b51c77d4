"""The one route from survey data to estimates: steps make weights, estimands use them, and variances follow."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Block, Estimand, Questions, Target
from simstudy.estimands.marks import Circumstances, Mark
from simstudy.estimators import validity
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.fast_path import TotalFormula, totals_and_means
from simstudy.estimators.intervals import with_intervals
from simstudy.estimators.many_domains import MANY_DOMAINS
from simstudy.estimators.multiple import MultiplyImputed, imputations_of
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, join
from simstudy.samples.joining import with_samples
from simstudy.samples.listing import Listing
from simstudy.variances import Linearised, Rubin, Variance
from simstudy.weighting.base import Step, imputes_units

_LINEARISED = (Linearised(),)
# Replicates are analysed in chunks of about this many numbers.
_CHUNK = 3_000_000


@dataclass(frozen=True)
class Route:
    """How one estimator answers estimands.

    The weights of its `steps` serve any estimand. Its own `formula` for a total is a fast path for totals and
    means. With no steps it gives only those, and with neither it gives none.
    """

    steps: Sequence[Step] | None
    formula: TotalFormula | None

    def among(self, samples: Iterable[str]) -> "Route":
        """As it runs in a study with these further samples."""
        return Route(self.steps and [step.among(tuple(samples)) for step in self.steps], self.formula)

    def other_samples(self) -> list[str]:
        """The names of those that its steps read."""
        return list(dict.fromkeys(filter(None, (step.other_sample() for step in self.steps or ()))))

    def imputations(self) -> int:
        return imputations_of(self.steps or ())

    def methods(self, asked: Sequence[Variance]) -> Sequence[Variance]:
        """Those of the variance methods that it can have, or else the usual one."""
        if self.imputations() > 1:
            return asked or (Rubin(),)
        return [method for method in asked if not method.needs_imputations] or _LINEARISED

    def has_fast_path(self, estimand: Estimand) -> bool:
        return self.formula is not None and estimand.share_of_total(1) is not None

    def gives(self, estimand: Estimand) -> bool:
        return self.steps is not None or self.has_fast_path(estimand)

    def targets(self, frame: Listing, questions: Questions) -> list[Target]:
        """The true values, in the order of `answers`."""
        blocks = [block for block in questions.blocks(frame) if self.gives(block.estimand)]
        if not blocks:
            what = "only totals and means" if self.formula else "no estimand but its own"
            raise NotApplicableError(f"It gives {what}. Use weighted, or a recipe of steps.")
        return [target for block in blocks for target in block.shown(questions.targets(frame, block))]

    def answers(self, batch: Batch, questions: Questions) -> list[Estimates]:
        """One for each cell of each block that it gives."""
        return self.among(batch.further_samples)._answers(batch, questions)

    def _answers(self, batch: Batch, questions: Questions) -> list[Estimates]:
        blocks = [block for block in questions.blocks(batch.frame) if self.gives(block.estimand)]
        steps, others, methods = self.steps or (), self.other_samples(), self.methods(questions.variances)
        counted = with_samples(batch, others) if any(step.weights_other_sample for step in steps) else batch

        def of_answerers(item: str | None) -> Batch:
            answering = counted.answering(item) if item else counted
            return with_samples(answering, others) if counted is batch else answering

        by_item: dict[str | None, list[Block]] = {}
        for block in (block for block in blocks if not self.has_fast_path(block.estimand)):
            by_item.setdefault(self.item_to_reweight_for(counted, block), []).append(block)
        by_steps = {item: iter(_by_steps(of_answerers(item), steps, own, methods)) for item, own in by_item.items()}
        answers: list[Estimates] = []
        for block in blocks:
            if self.formula and self.has_fast_path(block.estimand):
                cells = totals_and_means(self.formula, batch, block, questions)
            else:
                cells = list(islice(by_steps[self.item_to_reweight_for(counted, block)], block.cells))
            answers += block.shown(with_intervals(counted, block, cells))
        return answers

    def item_to_reweight_for(self, batch: Batch, block: Block) -> str | None:
        """A total needs weights that stand for everyone. So unless its item is imputed, the steps treat a unit that
        did not answer it as a nonrespondent, as a formula for a total does."""
        steps, column = self.steps or (), batch.frame.name_of(block.variable)
        reweights = any("items" in step.makes_up_for() for step in steps) and not any(step.imputes for step in steps)
        return column if reweights and block.estimand.is_total() and column in batch.answered else None

    def marks(self, given: Circumstances, methods: Sequence[Variance], names: Sequence[str]) -> list[tuple[str, Mark]]:
        """Each with the name of the variance that it is on, among these."""
        route = self.among(given.samples)
        steps, is_fast = route.steps or (), self.has_fast_path(given.estimand)
        has_pseudo_weights = any(step.adjusts_for_nonresponse and step.other_sample() for step in steps)
        given = dataclasses.replace(given, imputes_units=imputes_units(steps), has_pseudo_weights=has_pseudo_weights)
        at_work = [step for step in steps if not step.imputes or step.other_sample() or given.has_gaps_to_fill()]
        rough, random = not all(step.is_smooth() for step in at_work), any(step.draws_at_random() for step in at_work)
        given = dataclasses.replace(
            given,
            has_rough_step=rough,
            has_random_step=random,
            has_steps=bool(at_work),
            imputations=imputations_of(at_work),
        )
        of_recipe = [] if is_fast else [mark for step in at_work for mark in step.marks(given)]
        if self.steps is not None:
            of_recipe += validity.of_missing_units(given, steps, is_fast or given.estimand.is_total())
        of_recipe += validity.of_other_errors(given, route.steps)
        samples = given.with_samples(route.other_samples())
        # A formula's own variances follow the design as the linearised one does, unless they come from a model.
        by_name: dict[str, Variance] = {method.label: method for method in self.methods(methods)}
        if "design" in names or "" in names:
            by_name = dict.fromkeys(("design", "leverage", ""), _LINEARISED[0]) | by_name
        marks = [("", mark) for mark in of_recipe if mark.kind == "biased"]
        for name in (name for name in names if name in by_name):
            of_variance = [
                mark for each in samples for mark in (*validity.of_selection(each), *by_name[name].marks(each))
            ]
            of_variance += validity.of_waves(given, is_resampled=by_name[name].sets(1) > 0)
            of_variance += validity.of_a_relative_line(given, is_resampled=by_name[name].sets(1) > 0)
            marks += [(name, mark) for mark in (*of_recipe, *of_variance) if mark.kind != "biased"]
        return marks

    def notes(self, label: str, questions: Questions) -> list[str]:
        """What a reader must be told of the estimator that has this route and this label."""
        if self.steps is None:
            left_out = [each.label for each in questions.estimands if not self.gives(each)]
            return [f"{label} gives only totals and means, and so no {' or '.join(left_out)}."] if left_out else []
        estimands = [each for each in questions.estimands if not self.has_fast_path(each)]
        notes = []
        if self.imputations() == 1 and any(method.needs_imputations for method in questions.variances):
            notes.append(f"{label} has no step impute with times above 1, and so no variance by Rubin's rules.")
        return notes + [
            f"{each.label} has no {method.label} variance. Add variances=[bootstrap], say."
            for method in self.methods(questions.variances)
            for each in estimands
            if not method.applies_to(each)
        ]


def _by_steps(
    batch: Batch, steps: Sequence[Step], blocks: Sequence[Block], methods: Sequence[Variance]
) -> list[Estimates]:
    with np.errstate(all="ignore"):
        analysis = RecipeAnalysis if imputations_of(steps) == 1 else MultiplyImputed
        chunks = [
            (rows, analysis(chunk, steps, blocks).results(methods))
            for rows, chunk in _chunks(batch, steps, blocks, methods)
        ]
    first_rows, first_answers = chunks[0]
    if len(first_rows) == len(batch):
        return first_answers
    cells = range(len(first_answers))
    return [join([(rows, answers[cell]) for rows, answers in chunks], len(batch)) for cell in cells]


def _chunks(
    batch: Batch, steps: Sequence[Step], blocks: Sequence[Block], methods: Sequence[Variance]
) -> Iterator[tuple[Array, Batch]]:
    """Parts of the batch that bound the memory, each with its rows.

    A user's part gets samples of one size at a time, as NumPy's sums would depend on the padding.
    """
    shipped = all(map(is_packaged, (*steps, *(block.estimand for block in blocks), *methods)))
    cells = sum(_cells_at_a_time(block) if shipped else block.cells for block in blocks)
    numbers = (2 + cells) * imputations_of(steps) + 8 * _sets_of_weights(batch, methods)
    length = max(1, _CHUNK // (batch.units.shape[1] * numbers))
    for rows, part in [(np.arange(len(batch)), batch)] if shipped else batch.by_size(least_width=1):
        if len(rows) <= length:
            yield rows, part
            continue
        for start in range(0, len(rows), length):
            chunk = np.arange(start, min(start + length, len(rows)))
            yield rows[chunk], part.take(chunk, least_width=1)


def _cells_at_a_time(block: Block) -> int:
    """Many domains are taken a few at a time, or need no array of their own."""
    return block.cells if len(block.domains) < MANY_DOMAINS else MANY_DOMAINS // 2 * len(block.parts)


def _sets_of_weights(batch: Batch, methods: Sequence[Variance]) -> int:
    """Roughly the most that any method makes, judged by the first replicate's first-stage draws."""
    if not any(method.sets(batch.units.shape[1]) for method in methods):
        return 0
    first_stage = batch.take(np.zeros(1, np.int64), least_width=1).nestings()[0]
    draws = int(first_stage.stratum_edges[0, first_stage.strata[0]])
    return max(method.sets(draws) for method in methods)
