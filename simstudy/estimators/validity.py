"""The marks that follow from a design, a response pattern and a recipe together, whatever the variance method."""

import itertools
from collections.abc import Iterator, Sequence

from simstudy.core.component import as_list
from simstudy.estimands import Poverty
from simstudy.estimands.marks import LARGE_FRACTION, Circumstances, Mark
from simstudy.weighting.base import Step

_LEFT_OUT = Mark("invalid", "design.lonely leaves out the variance of a stratum that has one draw.")
_OF_LONELY = {
    "remove": _LEFT_OUT,
    "certainty": _LEFT_OUT,
    "average": Mark("approximate", "design.lonely=average takes a stratum with one draw to vary as the others do."),
    "adjust": Mark("conservative", "design.lonely=adjust counts a lone draw's whole distance from the mean of all."),
}


def of_selection(given: Circumstances) -> Iterator[Mark]:
    """For any variance that follows the design."""
    if given.selection == "neighbours":
        yield Mark("approximate", "A systematic sample has no unbiased variance estimator. Ours compare neighbours.")
    if given.selection == "paired":
        yield Mark("conservative", "With one unit a stratum, strata are joined in pairs, and their difference counts.")
    if given.is_spread:
        yield Mark(
            "conservative",
            "A spread sample's variance errs on the large side, yet skewed y or small strata can make intervals miss.",
        )
    if given.has_few_hits:
        yield Mark("approximate", "A stratum gets fewer than five banks, so rare samples carry much of the variance.")
    yield from (_OF_LONELY[remedy] for remedy in sorted(given.lonely_remedies) if remedy in _OF_LONELY)
    if given.is_volunteer and LARGE_FRACTION < given.share_of_units < 1:
        yield Mark("conservative", "Volunteers have no finite population correction, and many of the units volunteer.")
    if given.unseen_gain:
        yield Mark("conservative", f"The design {given.unseen_gain}, and the variance does not see what that gains.")
    if given.for_a_model or given.fraction <= LARGE_FRACTION:
        return
    if given.has_ultimate_clusters:
        yield Mark("conservative", "Ultimate clusters have no finite population correction, and many are drawn.")
    if not given.has_fpc:
        yield Mark("conservative", "design.fpc=false suits a model's parameter, and the true value is the frame's own.")


def of_a_relative_line(given: Circumstances, is_resampled: bool) -> Iterator[Mark]:
    """A sample median is linear only up to a remainder of the order n^(-1/4), and poverty below it inherits that."""
    if not isinstance(given.estimand, Poverty) or given.estimand.line:
        return
    if given.share_of_units > LARGE_FRACTION:
        yield Mark("approximate", "Much of the frame is drawn, so the gaps between its values move the poverty line.")
    elif is_resampled:
        yield Mark("conservative", "Resampling counts the jumps of the median that sets the poverty line once more.")


def of_waves(given: Circumstances, is_resampled: bool) -> Iterator[Mark]:
    """For the variance of a change or a composite."""
    is_related = given.overlap not in (None, "independent")
    if is_related and given.has_attrition and (given.share_of_units > LARGE_FRACTION or given.has_certain_units):
        yield Mark("approximate", "The variance takes a certain or likely unit's responses in two waves as unrelated.")
    if given.has_draws_apart and given.fraction > LARGE_FRACTION:
        yield Mark(
            "conservative", "Some units are hardly ever in both waves, so their covariance is bounded, not estimated."
        )
    # The parts are centred on means of their own, which hides a share of their covariance of the order of 1 / draws.
    if given.is_composite and given.draws_in_a_stratum < 10:
        yield Mark("conservative", "A composite's variance errs on the large side where strata have under ten draws.")
    if is_resampled and given.has_random_step and (given.is_composite or given.overlap == "coordinated"):
        yield Mark("invalid", "These replicate factors are no whole numbers, as drawing donors anew needs.")


def of_other_errors(given: Circumstances, steps: Sequence[Step] | None) -> Iterator[Mark]:
    """From self-selection, from the lists, from the further samples, and from wrong answers.

    Of an estimator with no steps, it is not known what it makes up for.
    """
    who, is_weighted = given.estimator, steps is None or any(step.can_weight_volunteers() for step in steps)
    if given.is_volunteer and not is_weighted:
        yield Mark("biased", f"Volunteers have no design weights, so {who} goes by their plain mean.")
    used = [(step, name, given.of_sample(name)) for step in steps or () if (name := step.other_sample())]
    combined = [other for step, _, other in used if step.combines_samples()]
    # A later phase's weights stand for the respondents of its parent, and for no others.
    relied_on = [other for _, _, other in used] + ([] if is_weighted and not combined else [given])
    for earlier in (each for sample in relied_on for each in sample.with_samples([])[1:]):
        if earlier.has_unit_nonresponse:
            yield Mark("biased", f"{who} does not make up for the units that do not respond to an earlier phase.")
    before = list(itertools.takewhile(lambda step: not step.combines_samples(), steps or ()))
    if combined and given.has_unit_nonresponse and not any("units" in step.makes_up_for() for step in before):
        yield Mark("biased", f"{who} combines two samples before it makes up for the main one's nonresponse.")
    yield from (
        Mark("biased", f"{who} takes the units of {name} to respond alike, and some may be likelier to.")
        for _, name, other in used
        if other.has_uneven_response
    )
    has_gaps = any(each.has_incomplete_list for each in given.with_samples([name for _, name, _ in used]))
    if has_gaps and not any(other.completes_list for other in combined):
        yield Mark("biased", f"Some units are not on the list, and {who} is right only if those are like the others.")
    yield from _of_wrong_answers(given, frozenset().union(*(each.misreported for each in (given, *combined))))


def _of_wrong_answers(given: Circumstances, misreported: frozenset[str]) -> Iterator[Mark]:
    estimand, frame = given.estimand, given.frame
    read = (given.variable, *estimand.other_variables(frame), *estimand.uses(frame), *estimand.columns_of_where())
    read += tuple(as_list(estimand.by)) if given.in_domain else ()
    for name in sorted(misreported.intersection(map(frame.name_of, read)) if misreported else ()):
        yield Mark("biased", f"The answers on {name} differ from its true values, which may bias what is made of them.")
        if name in given.with_shared_errors:
            yield Mark(
                "invalid", f"Groups of units share an error in {name}, and the variance takes them as unrelated."
            )
        elif given.share_of_units > LARGE_FRACTION or given.has_certain_units:
            yield Mark("approximate", "The finite population correction also takes away the variance of wrong answers.")


def of_missing_units(given: Circumstances, steps: Sequence[Step], is_from_total: bool) -> Iterator[Mark]:
    """`is_from_total` says that the estimate is a total, or a fixed multiple of one."""
    who, makes_up_for = given.estimator, {kind for step in steps for kind in step.makes_up_for()}
    if given.misses_units:
        reason = "The design never draws some units. An estimate that counts them, or is calibrated to them, is off."
        yield Mark("biased", reason)
    if given.has_unit_nonresponse and "units" not in makes_up_for:
        if is_from_total:
            yield Mark("biased", f"{who} does not make up for the units that do not respond, so its totals fall short.")
        elif given.has_uneven_response:
            yield Mark("biased", f"{who} does not adjust for nonresponse, and some units may be likelier to respond.")
    shows_response = given.share_of_units > LARGE_FRACTION or given.has_certain_units
    if (
        given.has_uneven_response
        and shows_response
        and not any(step.tells_of_response(given.imputes_units) for step in steps)
    ):
        yield Mark("approximate", f"{who} has no model of who responds, so its variance takes one rate for all.")
    variables = map(given.frame.name_of, (given.variable, *given.estimand.other_variables(given.frame)))
    if not (is_from_total or any(step.imputes for step in steps)) and (
        uneven := given.items_with_uneven_response.intersection(variables)
    ):
        yield Mark("biased", f"{who} does not impute {min(uneven)}, and some units may be likelier to answer it.")
        if shows_response:
            yield Mark("approximate", f"{who} has no model of who answers, so its variance takes one rate for all.")
    if not is_from_total:
        return
    if given.is_unanswered_by_some(given.variable) and "items" not in makes_up_for:
        name = given.frame.name_of(given.variable)
        yield Mark("biased", f"{who} leaves the units that do not answer {name} out of its total, which falls short.")
    placing = (*(as_list(given.estimand.by) if given.in_domain else ()), *given.estimand.columns_of_where())
    if given.is_unanswered_by_some(*placing):
        yield Mark("biased", f"{who} leaves out of its totals the units that do not say where, or whether, they count.")
