"""What an estimator is."""

from abc import abstractmethod
from typing import Any, ClassVar

from simstudy.core.component import Component
from simstudy.core.errors import NotApplicableError
from simstudy.core.frame import Frame
from simstudy.designs.base import Design
from simstudy.estimands.base import Questions, Target
from simstudy.estimators import extension
from simstudy.samples.batch import Batch
from simstudy.samples.estimates import Estimates


class Estimator(Component):
    """Turns a batch of samples into estimates. A new one overrides `estimate`. The other hooks are optional."""

    prefix: ClassVar[str] = "estimators."
    # Whether it shows how a strategy behaves, and estimates nothing of the survey's own.
    diagnostic: ClassVar[bool] = False
    # Whether `estimate` has an answer for a sample of no units. Otherwise such a replicate fails.
    takes_empty_samples: ClassVar[bool] = False
    # Whether it reads y from the batch alone, and gives no weight to a place whose `pi` is infinite. Then it is
    # handed samples of different sizes together, and can have replicate variances.
    takes_padding: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "estimate" in vars(cls) and "takes_padding" not in vars(cls):
            cls.takes_padding = False

    def check(self, frame: Frame, design: Design) -> None:
        """Raise `SimstudyError` if it cannot run on this frame and design. Called once, before any work."""

    @abstractmethod
    def estimate(self, batch: Batch) -> Estimates:
        """One estimate for each replicate. Each must depend on its own row of the batch alone."""

    def target(self, frame: Frame) -> float:
        """The true value, against which bias and coverage are measured: by default the total of y."""
        return frame.total("y")

    def asks_strategy(self) -> str | None:
        """The name of what the strategy must put in `batch.given`."""
        return None

    def shared_columns(self) -> tuple[str, ...]:
        """Columns to list in `batch.shared_columns`, so that estimators can share one pass over them."""
        return ()

    def closed_form_variance(self, frame: Frame, design: Design, n: int) -> float | None:
        return None

    def auxiliary_columns(self, frame: Frame) -> tuple[str, ...]:
        """The columns that it must know for units that did not respond."""
        return ()

    def estimates_total(self) -> bool:
        """Whether `estimate` gives a total of any y. Then it also gives those of other variables and of domains."""
        return type(self).target is Estimator.target and not self.diagnostic and self.asks_strategy() is None

    def list_targets(self, frame: Frame, questions: Questions) -> list[Target]:
        """What `estimate_all` estimates."""
        if not questions.estimands:
            return [extension.own_target(frame, self.target(frame))]
        blocks = extension.blocks_of_totals(frame, questions)
        if not (blocks and self.estimates_total()):
            what = "only totals and means" if self.estimates_total() else "no estimand but its own"
            raise NotApplicableError(f"It gives {what}. Use weighted, or a recipe of steps.")
        return [target for block in blocks for target in questions.targets(frame, block)]

    def estimate_all(self, batch: Batch, questions: Questions) -> list[Estimates]:
        """The answers to a scenario's questions. Override this and `list_targets` to give several at once."""
        return extension.estimate_all(self, batch, questions)

    def study_notes(self, frame: Frame, questions: Questions) -> list[str]:
        notes = []
        if left := [each.label for each in questions.estimands if each.share_of_total(1) is None]:
            notes.append(f"{self.label} gives only totals and means, and so no {' or '.join(left)}.")
        if questions.variances and not (self.takes_padding and self.estimates_total()):
            notes.append(f"{self.label} has only its own variance estimators, whatever variances says.")
        return notes

    def microseconds(self, frame: Frame, width: int, draws: int, questions: Questions) -> float:
        """Roughly its time for one replicate beyond the usual. It sets the batch size only."""
        cells = sum(block.shape[0] * block.shape[1] for block in questions.blocks(frame))
        return 0.005 * width * cells * (1 + sum(method.sets(draws) for method in questions.variances))
