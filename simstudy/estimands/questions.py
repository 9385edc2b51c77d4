"""The questions that a scenario asks: its estimands laid out as cells, with their true values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError
from simstudy.core.limits import MOST_ESTIMATES
from simstudy.estimands.estimand import Estimand, Observed
from simstudy.estimands.truth import WHOLE, check_truth, with_truth
from simstudy.fitting.sums import counts, sums
from simstudy.formulas.parsing import Parsed
from simstudy.samples.batch import Batch
from simstudy.samples.listing import Listing

T = TypeVar("T")


class Target(NamedTuple):
    """What one estimate is of. If it is `scale` times the frame's total of a variable, that is named.

    For another total or mean, `spread` is the S² by which an srswor of the whole frame would give its variance.
    """

    keys: dict[str, Any]
    value: float
    variable: str | None = None
    scale: float = 1.0
    spread: float | None = None


class Block(NamedTuple):
    """One estimand of one variable. Its cells go by domain, with the whole population first, and then by part.

    `codes` has the domain of each unit of the list, if the list knows it. It is for a user's `estimate_all`; a
    sample's are `batch.classes(by)`.
    """

    estimand: Estimand
    variable: str
    codes: Array | None
    domains: list[str]
    parts: list[dict[str, Any]]
    is_zero_or_one: bool = False
    # Whether an earlier block has its cells of the whole population, and whether its keys say what its domains are of.
    repeats_whole: bool = False
    names_breakdown: bool = False
    # The codes of the domains that have no unit for which `where` holds.
    outside_scope: frozenset[int] = frozenset()

    @property
    def shape(self) -> tuple[int, int]:
        return 1 + len(self.domains), len(self.parts)

    @property
    def cells(self) -> int:
        return (1 + len(self.domains)) * len(self.parts)

    def shown(self, by_cell: Sequence[T]) -> list[T]:
        """Those of the cells that are results."""
        left_out = {1 + code for code in self.outside_scope} | ({0} if self.repeats_whole else set())
        return [each for cell, each in enumerate(by_cell) if cell // len(self.parts) not in left_out]

    def names_of_cells(self, frame: Listing) -> list[set[str]]:
        """For each cell: its variable, domain and part, by which `truth` may go."""
        variable = {self.variable, str(frame.name_of(self.variable))}
        return [
            {*variable, domain, *map(str, part.values())} for domain in [WHOLE, *self.domains] for part in self.parts
        ]

    def targets(self, frame: Listing) -> list[Target]:
        """The true values: the statistic on a census of the whole population."""
        estimand, everyone = self.estimand, Batch(frame, np.arange(frame.size)[None], 1.0)
        data = Observed(
            frame.column(self.variable)[None, None],
            frozen(estimand.in_scope(everyone)[None]),
            lambda name: frame.column(name)[None, None],
            everyone,
            frame.classes(estimand.by)[0][None] if estimand.by else None,
            len(self.domains),
        )
        with np.errstate(all="ignore"):
            values = estimand.in_domains(data)[0, 0]
        if estimand.truth is not None:
            values = with_truth(values, estimand.truth, self.names_of_cells(frame))
        if values.shape != self.shape or not np.isfinite(values[0]).all():
            raise SimstudyError(f"estimand={estimand.label} has no value for {self.variable} on the whole frame.")
        scale = estimand.share_of_total(frame.size)
        named = {"estimand": estimand.label, "variable": str(frame.name_of(self.variable))}
        targets, true_values = [], np.where(np.isfinite(values), values, np.nan).tolist()
        spreads = _spreads(data, estimand.needs_domain_sizes()) if scale else [None] * len(true_values)
        for domain, row, spread in zip([None, *self.domains], true_values, spreads, strict=True):
            keys: dict[str, Any] = dict(named)
            if self.names_breakdown:
                keys["breakdown"] = None if domain is None else breakdown_of(frame, estimand.by)
            total_of = self.variable if scale and domain is None and not estimand.scope() else None
            for part, value in zip(self.parts, row, strict=True):
                targets.append(Target(keys | {"domain": domain} | part, value, total_of, scale or 1, spread))
        return targets


def _spreads(census: Observed, of_means: bool) -> Sequence[float | None]:
    """For the whole and each domain: the variance over all units of what a unit adds to its total or its mean."""
    size, by = census.weights.shape[2], (census.domains, census.domain_count)
    with np.errstate(all="ignore"):
        units = counts(census.weights, *by)[0, 0]
        centre = sums(census.weights, census.y)[0] / units[0]
        totals, squares = sums(census.weights, census.y - centre, (census.y - centre) ** 2, *by)[:, 0, 0]
        within, means = np.maximum(squares - totals**2 / units, 0), centre[0, 0] + totals / units
        spreads = within / units**2 if of_means else within + units * means**2 * (1 - units / size)
        return (spreads / (size - 1)).tolist()


def breakdown_of(frame: Listing, by: str | tuple[str, ...] | None) -> str | None:
    """The name of the columns that make the domains, as in `region/sex`."""
    return "/".join(str(frame.name_of(name)) for name in as_list(by)) if by else None


@dataclass(frozen=True)
class Questions:
    """A scenario's estimands and variance methods. With none of the former, it asks for the total of y.

    `layout` has its blocks once they are fixed, as the tables of a real survey are before any analysis.
    """

    estimands: tuple[Estimand, ...] = ()
    variances: tuple[Any, ...] = ()
    layout: tuple[Block, ...] | None = None

    @cached_property
    def key(self) -> tuple[object, ...]:
        return tuple((type(part), part.label, part.stream_key) for part in (*self.estimands, *self.variances))

    @cached_property
    def by_breakdown(self) -> tuple[Estimand, ...]:
        """The estimands, with one for each breakdown in `each`."""
        return tuple(one for estimand in self.estimands for one in estimand.by_each_breakdown())

    def scopes(self) -> dict[str, Parsed]:
        """The formula of each `where`, by the name of its column."""
        return {str(each.scope()): formula for each in self.estimands if (formula := each.parsed_where())}

    def variables(self, frame: Listing) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(name for each in self.estimands for name in (*each.of, *each.other_variables(frame)))
        )

    def laid_out(self, frame: Listing, survey_variables: frozenset[str] = frozenset()) -> "Questions":
        """With the domains and parts that this population has."""

        def without_truth(block: Block) -> Block:
            is_surveyed = any(frame.name_of(name) in survey_variables for name in as_list(block.estimand.by or ()))
            return block._replace(codes=None) if is_surveyed else block

        def compute() -> Questions:
            return Questions(self.estimands, self.variances, tuple(map(without_truth, self.blocks(frame))))

        return frame.memo(("laid out", self.key, survey_variables), compute)

    def coded_as_in(self, frame: Listing) -> "Questions":
        coded = Questions(tuple(each.coded_as_in(frame) for each in self.estimands), self.variances)
        for truth in (each.truth for each in coded.estimands if isinstance(each.truth, dict)):
            blocks = (block for block in coded.blocks(frame) if block.estimand.truth == truth)
            check_truth(truth, [names for block in blocks for names in block.names_of_cells(frame)])
        return coded

    def block_of(self, frame: Listing, keys: Mapping[str, Any]) -> Block | None:
        """The block that has the cell with these keys."""
        for block in self.blocks(frame):
            names = {"estimand": block.estimand.label, "variable": str(frame.name_of(block.variable))}
            breakdown = breakdown_of(frame, block.estimand.by)
            has_domain = keys.get("domain") is None or (breakdown and keys.get("breakdown", breakdown) == breakdown)
            if has_domain and names.items() <= keys.items():
                return block
        return None

    def blocks(self, frame: Listing) -> list[Block]:
        if self.layout is not None:
            return list(self.layout)
        return frame.memo(("blocks", self.key), lambda: self._blocks(frame))

    def _blocks(self, frame: Listing) -> list[Block]:
        blocks = []
        for estimand in self.by_breakdown:
            codes, domains = frame.classes(estimand.by) if estimand.by else (None, [])
            if not 0 < len(set(map(frame.name_of, estimand.of))) == len(estimand.of):
                raise SimstudyError(f"estimand.of={list(estimand.of)}: give one column or more, each once.")
            own = [Block(estimand, variable, codes, domains, estimand.parts(frame)) for variable in estimand.of]
            scope = estimand.scope()
            inside = frame.column(scope) != 0 if scope else slice(None)
            if scope and codes is not None:
                outside = frozenset(range(len(domains))) - set(np.unique(codes[inside]).tolist())
                own = [block._replace(outside_scope=outside) for block in own]
            if estimand.can_be_proportion():
                own = [
                    each._replace(is_zero_or_one=_is_zero_or_one(frame.column(each.variable)[inside])) for each in own
                ]
            if isinstance(estimand.truth, float) and (len(own), *own[0].shape) != (1, 1, 1):
                raise SimstudyError(
                    "estimand.truth is one number, so it needs one variable, and no domains. For several estimates, "
                    "give each term, domain or variable its own, as in estimand.truth.x=2."
                )
            blocks += own
        blocks = _each_cell_once(frame, blocks, any(each.general("each") for each in self.estimands))
        if (count := sum(block.cells for block in blocks)) > MOST_ESTIMATES:
            raise SimstudyError(
                f"The estimands make {count:,} estimates, and may make {MOST_ESTIMATES:,}. Use fewer domains."
            )
        return blocks

    def targets(self, frame: Listing, block: Block) -> list[Target]:
        return frame.memo(
            ("targets", self.key, block.estimand.label, block.variable, block.estimand.by), lambda: block.targets(frame)
        )


def _each_cell_once(frame: Listing, blocks: list[Block], has_each: bool) -> list[Block]:
    """Blocks of one estimand and variable differ by their breakdown, and the first has the whole population."""
    if len(blocks) == 1 and not has_each:
        return blocks
    kept: list[Block] = []
    breakdowns: dict[tuple[str, Any], set[str | None]] = {}
    for block in blocks:
        earlier = breakdowns.setdefault((block.estimand.label, frame.name_of(block.variable)), set())
        breakdown = breakdown_of(frame, block.estimand.by)
        if not earlier or (breakdown and breakdown not in earlier):
            kept.append(block._replace(repeats_whole=bool(earlier)))
            earlier.add(breakdown)
    is_ambiguous = has_each or any(len(each - {None}) > 1 for each in breakdowns.values())
    return [block._replace(names_breakdown=is_ambiguous) for block in kept]


def _is_zero_or_one(values: Array) -> bool:
    return values[0] in (0, 1) and bool(((values == 0) | (values == 1)).all())
