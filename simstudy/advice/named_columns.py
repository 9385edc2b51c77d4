"""The columns that a scenario names. A version of y must keep its relation to each."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.component import as_list
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import Frame
from simstudy.engine.scenario import Scenario

# A column of numbers with no more values than this is taken for labels.
_FEW_VALUES = 10


class Roles(NamedTuple):
    """`variables` are redrawn. Units are alike only within `classes`, and `numbers` are fitted beside x.

    With `spread`, they are alike if they are near in those columns.
    """

    variables: tuple[str, ...]
    classes: tuple[str, ...]
    numbers: tuple[str, ...]
    spread: tuple[str, ...] = ()


def roles(scenario: Scenario, frame: Frame) -> Roles:
    estimands = scenario.questions.by_breakdown
    classes = [*frame.categories, *(name for each in estimands for name in as_list(each.by))]
    for part in scenario.design.with_inner_parts():
        classes += [name for key in ("by", "cluster") for name in as_list(getattr(part, key, None))]
    classes = [name for name in dict.fromkeys(classes) if isinstance(name, str) and frame.has(name)]

    # A domain, a denominator or a term stays as it is, even if it is estimated too.
    variables = [name for each in estimands for name in each.of] or ["y"]
    kept = [*classes, *(name for each in estimands for name in (*each.other_variables(frame), *each.uses(frame)))]
    kept_columns = {frame.name_of(name) for name in kept if frame.has(name)}
    variables = [name for name in dict.fromkeys(variables) if frame.name_of(name) not in kept_columns]

    numbers, spread = [], scenario.design.general("spread") or ()
    settled = {
        frame.name_of(name) for name in (*variables, *classes, "x", *frame.auxiliaries, *spread) if frame.has(name)
    }
    for name in filter(frame.has, (*kept, *_words_of(scenario, frame))):
        if frame.name_of(name) not in settled:
            settled.add(frame.name_of(name))
            if _is_labels(frame, name):
                classes.append(name)
            elif frame.is_numeric(name):
                numbers.append(name)
    return Roles(tuple(variables), tuple(classes), tuple(numbers), spread)


def _words_of(scenario: Scenario, frame: Frame) -> Iterator[str]:
    """Whatever may be a column in the arguments of its design, response and estimators, a user's too."""
    for part in filter(None, (scenario.design, scenario.response, *scenario.estimators)):
        yield from _words_in(part.model_dump(mode="json", exclude={"name"}, exclude_defaults=True, fallback=repr))
    for estimator in scenario.estimators:
        yield from estimator.auxiliary_columns(frame)


def _words_in(value: Any) -> Iterator[str]:
    """Each text whole, and as a formula would name columns: by a word, or in quotes."""
    if isinstance(value, str):
        yield value
        yield from (match[2] or match[0] for match in re.finditer(r"""(["'])(.+?)\1|\w+""", value))
    elif isinstance(value, dict):
        yield from _words_in([each for key, each in value.items() if key not in ("_target_", "name")])
    elif isinstance(value, list):
        for each in value:
            yield from _words_in(each)


def _is_labels(frame: Frame, name: str) -> bool:
    if frame.is_numeric(name) and len(np.unique(frame.numbers(name))) > _FEW_VALUES:
        return False
    try:
        frame.labels(name)
    except SimstudyError:
        return False
    return True
