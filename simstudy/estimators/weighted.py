"""The estimator that runs a recipe of weighting steps, for any estimand and any variance method."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from simstudy.core.arrays import Array
from simstudy.core.component import Component, as_list
from simstudy.core.errors import NotApplicableError
from simstudy.core.frame import Frame
from simstudy.core.targets import build, is_packaged, shipped_class, spec_of
from simstudy.designs.base import Design
from simstudy.estimands import Total
from simstudy.estimands.base import Questions, Target
from simstudy.estimators.analysis import RecipeAnalysis
from simstudy.estimators.base import Estimator
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates, join
from simstudy.variances import Linearised
from simstudy.weighting.base import Step

_TOTAL, _LINEARISED = (Total(),), (Linearised(),)
# Replicates are analysed in chunks of about this many numbers.
_CHUNK = 3_000_000


def _steps(value: Any) -> list[Step]:
    """A mapping of names to arguments, or a list of such mappings, of names, or of steps."""
    steps = []
    for entry in as_list(value or ()):
        if isinstance(entry, Step):
            steps.append(entry)
        elif isinstance(entry, Mapping) and "_target_" in entry:
            steps.append(build(entry, Step))
        else:
            steps += [_step(*pair) for pair in (entry if isinstance(entry, Mapping) else {entry: {}}).items()]
    return steps


def _step(name: object, arguments: Any) -> Step:
    if not isinstance(arguments or {}, Mapping):
        raise ValueError(f"the step {name} takes keys and values")
    if "_target_" in (arguments or {}):
        return build({"name": name, **arguments}, Step)
    return shipped_class(str(name), "simstudy.weighting", Step)(**arguments or {})


class Weighted(Estimator):
    """Runs `steps` in the order written, once for all estimands, and again on each set of replicate weights."""

    steps: Annotated[
        tuple[Step, ...], BeforeValidator(_steps), PlainSerializer(lambda steps: list(map(spec_of, steps)))
    ] = ()

    def with_inner_parts(self) -> list[Component]:
        return [self, *self.steps]

    def check(self, frame: Frame, design: Design) -> None:
        if not design.single_phase:
            raise NotApplicableError(f"Weighting needs a single-phase design, not {design.label}.")
        for step in self.steps:
            step.check(frame)

    def auxiliary_columns(self, frame: Frame) -> tuple[str, ...]:
        return tuple(name for step in self.steps for name in step.auxiliary_columns(frame))

    @staticmethod
    def _in_full(questions: Questions) -> Questions:
        return Questions(questions.estimands or _TOTAL, questions.variances or _LINEARISED)

    def list_targets(self, frame: Frame, questions: Questions) -> list[Target]:
        if not questions.estimands:
            return [Target({}, frame.total("y"), "y")]
        return [target for block in questions.blocks(frame) for target in questions.targets(frame, block)]

    def study_notes(self, frame: Frame, questions: Questions) -> list[str]:
        questions = self._in_full(questions)
        jumpy = [f"a {each.label}" for each in questions.estimands if not each.smooth]
        jumpy += ["imputation from donors" for step in self.steps if not step.is_smooth()]
        notes = []
        for method in questions.variances:
            if method.needs_smoothness:
                notes += [f"The {method.label} is known to be invalid for {what}: see its coverage." for what in jumpy]
            for each in questions.estimands:
                if not method.applies_to(each):
                    notes.append(f"{each.label} has no {method.label} variance. Add variances=[bootstrap], say.")
        return notes

    def estimate(self, batch: Batch) -> Estimates:
        return self.estimate_all(batch, Questions())[0]

    def estimate_all(self, batch: Batch, questions: Questions) -> list[Estimates]:
        questions = self._in_full(questions)
        with np.errstate(all="ignore"):
            parts = [(rows, self._answers(part, questions)) for rows, part in self._chunks(batch, questions)]
        if len(parts) == 1 and len(parts[0][0]) == len(batch):
            return parts[0][1]
        return [join([(rows, found[cell]) for rows, found in parts], len(batch)) for cell in range(len(parts[0][1]))]

    def _chunks(self, batch: Batch, questions: Questions) -> Iterator[tuple[Array, Batch]]:
        """A user's part gets samples of one size at a time, as NumPy's sums would depend on the padding."""
        blocks, width = questions.blocks(batch.frame), batch.units.shape[1]
        cells = sum(block.shape[0] * block.shape[1] for block in blocks)
        sets = max(each.sets(width) for each in questions.variances)
        if sets:
            first = batch.take(np.zeros(1, np.int64), least_width=1).nestings()[0]
            sets = max(each.sets(int(first.stratum_edges[0, first.strata[0]])) for each in questions.variances)
        step = max(1, _CHUNK // (width * (2 + cells + 8 * sets)))
        shipped = all(map(is_packaged, (*self.steps, *questions.estimands, *questions.variances)))
        for rows, part in [(np.arange(len(batch)), batch)] if shipped else batch.by_size(least_width=1):
            for start in range(0, len(rows), step):
                chunk = np.arange(start, min(start + step, len(rows)))
                yield rows[chunk], part if step >= len(rows) else part.take(chunk, least_width=1)

    def _answers(self, batch: Batch, questions: Questions) -> list[Estimates]:
        blocks = questions.blocks(batch.frame)
        analysis = RecipeAnalysis(batch, self.steps, blocks)
        variances = [(method, method.variance(analysis).T) for method in questions.variances]
        flags, spread = analysis.flags(), analysis.spread_of_weights()
        answers: list[Estimates] = []
        for block in blocks:
            methods = [(method.label, values) for method, values in variances if method.applies_to(block.estimand)]
            for place in range(block.shape[0] * block.shape[1]):
                cell = len(answers)
                own = {label: values[cell] for label, values in methods}
                failures, counts = flags[cell]
                answers.append(
                    Estimates(analysis.estimates[:, cell], own, spread if place == 0 else {}, counts, failures)
                )
        return answers
