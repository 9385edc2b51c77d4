"""The columns that `estimand.where` adds to a frame."""

from collections.abc import Sequence

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.columns import Extended
from simstudy.core.errors import SimstudyError, in_wave
from simstudy.core.frame import Frame
from simstudy.engine.scenario import Scenario
from simstudy.formulas.evaluation import condition
from simstudy.formulas.parsing import Parsed


def with_scopes(frame: Frame, scenarios: Sequence[Scenario]) -> Frame:
    """With a column of 0 and 1 for each `where`. A variable's blanks become 0 where no estimand reads them."""
    if not frame.later_waves:
        return _of_one_wave(frame, scenarios)
    waves = []
    for number, wave in enumerate((frame, *frame.later_waves), 1):
        with in_wave(number):
            waves.append(_of_one_wave(wave, scenarios))
    return waves[0].replace(later_waves=waves[1:])


def _of_one_wave(frame: Frame, scenarios: Sequence[Scenario]) -> Frame:
    estimands = [estimand for scenario in scenarios for estimand in scenario.questions.estimands]
    formulas = {scope: formula for each in scenarios for scope, formula in each.questions.scopes().items()}
    if not formulas:
        return frame
    new = {scope: _inside(frame, formula) for scope, formula in formulas.items()}
    needed: dict[str, Array] = {}
    for estimand in estimands:
        for name in map(frame.name_of, (*estimand.of, *estimand.other_variables(frame), *estimand.uses(frame))):
            needed[name] = np.maximum(needed.get(name, 0), new.get(str(estimand.scope()), 1))
    # A column that the list has for everyone may be read for any unit.
    on_the_list = frame.declared_known() | {
        frame.name_of(name)
        for scenario in scenarios
        for estimator in scenario.estimators
        for name in filter(frame.has, estimator.auxiliary_columns(frame))
    }
    for name, is_needed in needed.items():
        if name not in on_the_list and frame.is_numeric(name):
            is_spare = np.isnan(frame.numbers(name)) & (is_needed == 0)
            new |= {name: np.where(is_spare, 0, frame.numbers(name))} if is_spare.any() else {}
    return frame.replace(columns=Extended(frame.source, new))


def _inside(frame: Frame, formula: Parsed) -> Array:
    values = condition(frame, formula)
    if not values.any():
        raise SimstudyError(f"estimand.where={formula.text}: it holds for no unit of the frame.")
    return values
