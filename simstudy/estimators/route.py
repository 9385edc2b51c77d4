"""The one route from survey data to estimates: steps make weights, estimands use them, and variances follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import NotApplicableError
from simstudy.core.targets import is_packaged
from simstudy.estimands.base import Block, Estimand, Questions, Target
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.fast_path import TotalFormula, totals_and_means
from simstudy.estimators.intervals import with_intervals
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, join
from simstudy.samples.listing import Listing
from simstudy.variances import Linearised, Variance
from simstudy.weighting.base import Step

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
        return [target for block in blocks for target in questions.targets(frame, block)[block.first_new_cell :]]

    def answers(self, batch: Batch, questions: Questions) -> list[Estimates]:
        """One for each cell of each block that it gives."""
        blocks = [block for block in questions.blocks(batch.frame) if self.gives(block.estimand)]
        general = [block for block in blocks if not self.has_fast_path(block.estimand)]
        by_steps = iter(_by_steps(batch, self.steps or (), general, questions.variances or _LINEARISED))
        answers: list[Estimates] = []
        for block in blocks:
            if self.formula and self.has_fast_path(block.estimand):
                cells = totals_and_means(self.formula, batch, block, questions)
            else:
                cells = list(islice(by_steps, block.cells))
            answers += with_intervals(batch, block, cells)[block.first_new_cell :]
        return answers

    def notes(self, label: str, questions: Questions) -> list[str]:
        """What a reader must be told of the estimator that has this route and this label."""
        if self.steps is None:
            left_out = [each.label for each in questions.estimands if not self.gives(each)]
            return [f"{label} gives only totals and means, and so no {' or '.join(left_out)}."] if left_out else []
        estimands = [each for each in questions.estimands if not self.has_fast_path(each)]
        not_smooth = [f"a {each.label}" for each in estimands if not each.smooth]
        not_smooth += ["imputation from donors" for step in self.steps if not step.is_smooth()]
        notes = []
        for method in questions.variances or _LINEARISED:
            for what in not_smooth if method.needs_smoothness else ():
                notes.append(f"The {method.label} is known to be invalid for {what}: see its coverage.")
            for each in estimands:
                if not method.applies_to(each):
                    notes.append(f"{each.label} has no {method.label} variance. Add variances=[bootstrap], say.")
        return notes


def _by_steps(
    batch: Batch, steps: Sequence[Step], blocks: Sequence[Block], methods: Sequence[Variance]
) -> list[Estimates]:
    if not blocks:
        return []
    with np.errstate(all="ignore"):
        chunks = [
            (rows, RecipeAnalysis(chunk, steps, blocks).results(methods))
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
    width, cells = batch.units.shape[1], sum(block.cells for block in blocks)
    length = max(1, _CHUNK // (width * (2 + cells + 8 * _sets_of_weights(batch, methods))))
    shipped = all(map(is_packaged, (*steps, *(block.estimand for block in blocks), *methods)))
    for rows, part in [(np.arange(len(batch)), batch)] if shipped else batch.by_size(least_width=1):
        if len(rows) <= length:
            yield rows, part
            continue
        for start in range(0, len(rows), length):
            chunk = np.arange(start, min(start + length, len(rows)))
            yield rows[chunk], part.take(chunk, least_width=1)


def _sets_of_weights(batch: Batch, methods: Sequence[Variance]) -> int:
    """Roughly the most that any method makes, judged by the first replicate's first-stage draws."""
    if not any(method.sets(batch.units.shape[1]) for method in methods):
        return 0
    first_stage = batch.take(np.zeros(1, np.int64), least_width=1).nestings()[0]
    draws = int(first_stage.stratum_edges[0, first_stage.strata[0]])
    return max(method.sets(draws) for method in methods)
