"""Whether a scenario's samples can be drawn, and whether an estimator can use them."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from simstudy.core.component import as_list
from simstudy.core.errors import NotApplicableError, SimstudyError, first_few, suggest
from simstudy.core.frame import Frame
from simstudy.core.targets import guarded
from simstudy.designs.base import Design, check_design
from simstudy.engine.fieldwork import Fieldwork, Source, key_of, line_of
from simstudy.engine.known_list import Access, watched
from simstudy.estimands.base import Questions
from simstudy.estimators.base import Estimator
from simstudy.samples.origin import MAIN
from simstudy.strategies.base import BaseStrategy
from simstudy.weighting.base import Step

_OF_THE_WHOLE = ("volunteer", "parent", "listed", "rotation", "id", "prn")
# A later phase is refused if it can be drawn in none of the first replicates.
_TRIES = 10


def check_sources(
    fieldwork: Fieldwork, frame: Frame, questions: Questions, variables: Callable[[], frozenset[str]]
) -> None:
    """`variables` gives the survey's."""
    for name, source in fieldwork.sources.items():
        try:
            _check_source(source, frame, questions, fieldwork.variables)
        except SimstudyError as error:
            raise error if name == MAIN else type(error)(f"In the sample {name}: {error}") from None
    for name, source in fieldwork.sources.items():
        if source.parent:
            _check_later_phase(fieldwork, name, frame, variables())


def _check_source(source: Source, frame: Frame, questions: Questions, variables: Sequence[str]) -> None:
    check_design_of(source, frame, questions)
    source.observed_columns(frame)
    if source.response:
        guarded(source.response, source.response.unseen, frame, variables)


def check_keys_of_waves(
    sources: Mapping[str, Source], strategy: BaseStrategy, questions: Questions, waves: int
) -> None:
    for estimand in questions.estimands:
        if (lag := max(estimand.lags())) >= waves:
            raise SimstudyError(
                f"estimand.change={lag}: that needs {lag + 1} waves or more, and there {'are' if waves > 1 else 'is'} "
                f"{waves}. Set population.waves."
            )
    for name, source in sources.items():
        design, own = source.design, f"{key_of(name)}design"
        if design.general("prn"):
            raise SimstudyError(
                f"{own}.prn={design.prn} gives the same sample in every replicate, and so is for draw. Use design.id."
            )
        if waves == 1 and (key := design.key_of_overlap()):
            raise SimstudyError(f"{own}.{key} has no effect on a survey of one wave. Set population.waves.")
        if strategy.design_arguments_replaced() and (waves > 1 or design.has_permanent_numbers()):
            raise NotApplicableError(f"strategy={strategy.label} has a pilot, and so is not for repeated surveys.")
        if waves > 1 and (name != MAIN or not design.drawn_in_advance):
            raise NotApplicableError(f"population.waves={waves}: a repeated survey has one sample, of one phase.")


def check_design_of(source: Source, frame: Frame, questions: Questions) -> None:
    design, n = source.design.whole, source.size(frame)
    for stage in (part for part in source.design.with_inner_parts()[1:] if isinstance(part, Design)):
        if key := next(filter(stage.general, _OF_THE_WHOLE), stage.key_of_overlap() and "overlap"):
            raise SimstudyError(f"{key} is for a whole design, and not for a stage. Set design.{key}.")
    check_design(design, frame, n)
    source.design.check_permanent_numbers(frame, n)
    for method in questions.variances:
        if method.sets(n) and not design.can_be_resampled:
            raise NotApplicableError(
                f"variances={method.label}: resampling cannot stand for design={design.label}. Use linearised."
            )


def _check_later_phase(fieldwork: Fieldwork, name: str, frame: Frame, variables: frozenset[str]) -> None:
    source, key = fieldwork.sources[name], f"{key_of(name)}design"
    parent = fieldwork.sources[str(source.parent)]
    if (
        source.n > parent.size(frame)
        and source.design.draws_what == parent.design.draws_what
        and not source.design.with_replacement()
    ):
        raise SimstudyError(f"{key_of(name)}n={source.n}: must not exceed that of its parent, {parent.size(frame):,}.")
    observed, read = parent.observed_columns(frame), set[str]()
    if observed is not None:
        unobserved = watched(frame.replace(), Access(variables - observed, frozenset(), lambda _: None), read)
        source.design.whole.check(unobserved, source.size(frame))
    if read:
        column = min(read).removeprefix("the whole population's ")
        raise SimstudyError(f"{key} reads {column}, which the sample {source.parent} does not observe.")
    draws = fieldwork.main_draws(frame, 1, 0, range(_TRIES))
    failed = fieldwork.batch(draws, name).failed
    if failed is not None and failed.all():
        why = source.design.why_not_from(
            fieldwork.batch(draws, str(source.parent)), source.size(frame), draws.streams("main")
        )
        raise SimstudyError(f"{key} cannot be drawn from the respondents of {source.parent}. {why}")


def check_columns_are_true(estimator: Estimator, sources: Mapping[str, Source], frame: Frame) -> None:
    """A step reads its columns from the list, and so would not see what a sample makes of them."""
    columns = {frame.name_of(name) for name in estimator.auxiliary_columns(frame) if frame.has(name)}
    for name, source in sources.items():
        if source.response:
            unanswered = () if name == MAIN else source.response.chances(frame)[1]
            if unsure := sorted(columns.intersection([*source.response.misreported(frame), *unanswered])):
                raise SimstudyError(
                    f"{estimator.label} uses {unsure[0]}, whose answers in the sample {name} may be wrong or missing. "
                    "A step can use only columns that are known. Make one with errors in population.columns."
                )


def check_use_of_parent(estimator: Estimator, parent: Source, frame: Frame) -> None:
    """For an estimator with a formula for two phases."""
    if parent.response and not estimator.takes_nonresponse:
        raise NotApplicableError("It needs every unit of the first phase to respond.")
    observed = parent.observed_columns(frame)
    if lacking := [
        name for name in estimator.shared_columns() if observed is not None and frame.name_of(name) not in observed
    ]:
        raise NotApplicableError(f"It needs {first_few(lacking)}, which the first phase does not observe.")


def check_steps(
    steps: Sequence[Step], sources: Mapping[str, Source], frame: Frame, questions: Questions, variables: frozenset[str]
) -> None:
    """The steps have their samples settled."""
    main, weights_have_moved = sources[MAIN].design, False
    for number, step in enumerate(steps):
        name = step.other_sample()
        if weights_have_moved and (name or step.adjusts_for_nonresponse):
            raise SimstudyError(f"The step {step.label} must come before the one that weights another sample's units.")
        weights_have_moved |= step.weights_other_sample
        if name is None:
            continue
        known = [*(each for each in sources if each != MAIN), *main.further_samples()]
        if name not in known:
            hint = suggest(name, known) if known else f"Add it, with samples.{name}.design."
            raise SimstudyError(f"The step {step.label} has using={name}, and there is no such further sample. {hint}")
        is_weighted = any(each.can_weight_volunteers() for each in steps[:number])
        if name in sources and sources[name].design.general("volunteer"):
            raise NotApplicableError(f"The sample {name} is of volunteers, and so has no weights to go by.")
        if main.general("volunteer") and step.combines_samples() and not is_weighted:
            raise NotApplicableError(f"The step {step.label} needs weights, and volunteers have none.")
        if main.general("volunteer") and step.adjusts_for_nonresponse and is_weighted:
            raise SimstudyError(f"The step {step.label} gives volunteers their first weights, and so must come first.")
        is_related = name not in sources or name in line_of(MAIN, sources) or MAIN in line_of(name, sources)
        if step.combines_samples() and is_related:
            raise NotApplicableError(
                f"The step {step.label} is for separate lists, and {name} is a phase of the main sample."
            )
        needed = map(
            frame.name_of, (*step.auxiliary_columns(frame), *_read_from_other(step, frame, questions, variables))
        )
        observed = sources[name].observed_columns(frame) if name in sources else frozenset(frame.names) - variables
        if lacking := [column for column in dict.fromkeys(needed) if observed is not None and column not in observed]:
            raise NotApplicableError(
                f"The step {step.label} needs {first_few(lacking)}, which the sample {name} does not observe."
            )


def _read_from_other(step: Step, frame: Frame, questions: Questions, variables: frozenset[str]) -> Iterable[str]:
    """Where its units get weights, the estimands read them: all that they use, but for what is imputed."""
    if not step.weights_other_sample:
        return
    for name in questions.variables(frame) or ("y",):
        if not (step.imputes and frame.name_of(name) in variables):
            yield name
    for estimand in questions.by_breakdown:
        yield from (*estimand.uses(frame), *estimand.columns_of_where(), *as_list(estimand.by or ()))
