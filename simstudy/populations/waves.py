"""A population as it moves through the waves of a repeated survey."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from simstudy.core.columns import Columns, Extended, Replaced
from simstudy.core.errors import SimstudyError, in_wave
from simstudy.core.frame import Frame
from simstudy.core.limits import MOST_UNPOOLED_UNITS
from simstudy.core.markers import Marker
from simstudy.formulas.evaluation import Evaluator
from simstudy.formulas.parsing import Parsed
from simstudy.formulas.values import is_text

# The column that has the wave's number, unless the frame has one of that name.
WAVE = "wave"


def _formula_or_columns(value: Any) -> Any:
    """A list of columns is text when it comes from the command line. No formula begins with a bracket."""
    if isinstance(value, str) and value.strip().startswith("[") and value.strip().endswith("]"):
        value = [name.strip().strip("'\"") for name in value.strip()[1:-1].split(",")]
    if isinstance(value, list | tuple):
        return tuple(map(str, value))
    return value


Next = Annotated[float | str | tuple[str, ...], BeforeValidator(_formula_or_columns), Marker.FORMULA]


def with_waves(
    frame: Frame, count: int, formulas: Mapping[str, Parsed], lists: Mapping[str, tuple[str, ...]], seed: object
) -> Frame:
    """The frame as the first of `count` waves. A column changes by its formula, or is read from those in its list."""
    if count * frame.size > MOST_UNPOOLED_UNITS:
        raise SimstudyError(
            f"population.waves={count}: so many waves of {frame.size:,} units would all be held in memory, and may "
            f"have {MOST_UNPOOLED_UNITS:,} units in all."
        )
    names = {name: frame.named_by("population.next", name) for name in (*formulas, *lists)}
    if len(set(names.values())) < len(names):
        raise SimstudyError("population.next: it names one column twice, by its role and by its own name.")
    later = {
        names[name]: [frame.named_by(f"population.next.{name}", each) for each in columns]
        for name, columns in lists.items()
    }

    def in_wave_of(number: int, columns: Columns, first: Frame | None) -> Frame:
        if not frame.has(WAVE):
            columns = Extended(columns, {WAVE: np.broadcast_to(float(number), frame.size)})
        return frame.replace(columns=columns, wave=number, first_wave=first)

    waves = [in_wave_of(1, frame.source, None)]
    for number in range(2, count + 1):
        columns: Columns = Replaced(frame.source, {name: own[number - 2] for name, own in later.items()})
        if formulas:
            with in_wave(number):
                new = _next_values(waves[-1], formulas, (seed, number))
            columns = Extended(columns, {names[name]: values for name, values in new.items()})
        waves.append(in_wave_of(number, columns, waves[0]))
    return waves[0].replace(later_waves=waves[1:], first_wave=waves[0])


def _next_values(frame: Frame, formulas: Mapping[str, Parsed], seed: object) -> dict[str, Any]:
    """A formula reads this wave's columns, and as `next_COLUMN` what the formulas above it have made."""
    made = Evaluator(frame, seed).columns({f"next_{name}": formula for name, formula in formulas.items()})
    values: dict[str, Any] = {}
    for (name, formula), column in zip(formulas.items(), made.values(), strict=True):
        if is_text(column) == frame.is_numeric(name):
            raise formula.error(formula.root, f"{name} holds {'numbers' if is_text(column) else 'text'} in every wave")
        # These are the forms that take the least memory once they are read.
        values[name] = pd.Categorical(column) if is_text(column) else column.astype(np.float64, copy=False)
    return values
