"""What an analyst knows before any unit answers: the list, and the design."""

from collections.abc import Sequence
from typing import Any, Protocol

from simstudy.core.arrays import Array
from simstudy.core.memo import Memo

# The truths that are no column: the power in var(y) ∝ x^γ, and each unit's chance of responding.
TRUE_GAMMA, RESPONSE_CHANCES = "gamma", "response_chances"


class Listing(Protocol):
    """The list that a sample is drawn from. Its methods are those of `Frame`, which is a list that knows everything.

    The list in survey data has no values of the survey's variables, though it knows their names and types.

    A real survey may know only `size`, `total` and `counts`. Then `unit_rows` has the sampled units and no others,
    and `whole_list` is a frame to which they are not matched, if there is one.
    """

    @property
    def size(self) -> int: ...

    @property
    def auxiliaries(self) -> tuple[str, ...]: ...

    @property
    def categories(self) -> tuple[str, ...]: ...

    @property
    def memo(self) -> Memo: ...

    def has(self, name: str) -> bool: ...

    def name_of(self, name: str) -> Any: ...

    def is_numeric(self, name: str) -> bool: ...

    def column(self, name: str) -> Array: ...

    def numbers(self, name: str) -> Array: ...

    def total(self, name: str) -> float: ...

    def classes(self, names: str | Sequence[str]) -> tuple[Array, list[str]]: ...

    def counts(self, names: str | Sequence[str]) -> Array: ...

    def unit_rows(self) -> "Listing": ...

    def whole_list(self) -> "Listing": ...

    def size_measure(self) -> Array: ...

    def with_y_of(
        self, variable: str, by: str | Sequence[str] | None = None, domain: int = 0, scope: str | None = None
    ) -> "Listing": ...

    def truth(self, name: str) -> Any: ...


class DesignFacts(Protocol):
    """What an estimator may ask of a design, before any sample is drawn. `Design` describes each."""

    @property
    def label(self) -> str: ...

    @property
    def drawn_in_advance(self) -> bool: ...

    def further_samples(self) -> tuple[str, ...]: ...

    def earlier_phase(self) -> str | None: ...

    def repeats_units(self) -> bool: ...

    def closed_form_variance(self, frame: Any, n: int) -> float | None: ...


def usual_columns(frame: Listing) -> tuple[str, ...]:
    """The numbers that a model takes unless it is given its own: x, if the list has it, and the auxiliaries."""
    return ("x", *frame.auxiliaries) if frame.has("x") else frame.auxiliaries
