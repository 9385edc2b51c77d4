"""`svyset.do`: the lines that describe a sample's design to Stata."""

from collections.abc import Sequence

from simstudy.planning.design_columns import ReplicateWeights, StageColumns

_SINGLE_UNIT = {"remove": "certainty", "certainty": "certainty", "adjust": "centered", "average": "scaled"}


def stata_script(stem: str, stages: Sequence[StageColumns], replicates: ReplicateWeights | None) -> str:
    lines = _of_replicates(replicates) if replicates else _of_stages(stages)
    return "\n".join([f'use "{stem}.dta", clear', *lines, ""])


def _of_stages(stages: Sequence[StageColumns]) -> list[str]:
    """A stage with no `fpc` counts as drawn with replacement, and its variance takes in all later stages."""
    lines, clauses = list[str](), list[str]()
    for stage in stages:
        weight = "" if clauses else " [pweight=weight]"
        clauses.append(f"{stage.cluster or '_n'}{weight}, strata({stage.stratum})")
        if stage.selection == "replacement":
            break
        if stage.unequal or stage.selection in ("poisson", "balanced", "local"):
            lines.append("* Stata has no variance for this way of drawing. It is given as drawing with replacement.")
            break
        clauses[-1] += f" fpc({stage.probability})"
    single_unit = f" singleunit({_SINGLE_UNIT[stages[0].lonely]})" if stages[0].lonely in _SINGLE_UNIT else ""
    return [*lines, f"svyset {' || '.join(clauses)}{single_unit}"]


def _of_replicates(replicates: ReplicateWeights) -> list[str]:
    multipliers = [repr(each) for each in replicates.coefficients.tolist()]
    rows = [" ".join(multipliers[start : start + 5]) for start in range(0, len(multipliers), 5)]
    return [
        "* With a multiplier for each set of weights, Stata's formula for the jackknife serves any replicate method.",
        f"svyset [pweight=weight], vce(jackknife) mse jkrweight({replicates.names[0]}-{replicates.names[-1]}, ///",
        "  multiplier(" + " ///\n  ".join(rows) + "))",
    ]
