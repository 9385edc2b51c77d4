"""What respondents say, where that need not be the truth."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from simstudy.core.arrays import Array, frozen
from simstudy.core.frame import Frame
from simstudy.formulas.of_sample import EvaluatorOfSample
from simstudy.formulas.parsing import Parsed
from simstudy.formulas.values import is_text
from simstudy.response.history import at_first_interview, history_in, history_of
from simstudy.samples.batch import Batch


def as_reported(batch: Batch, formulas: Mapping[str, Parsed], scopes: Mapping[str, Parsed]) -> Batch:
    """`formulas` go by the frame's name for a column, and each reads the true values. `scopes` are the columns that say
    which units count, and follow from what was said. A unit that is drawn twice says the same twice."""
    frame = cast(Frame, batch.frame)
    scopes = {name: each for name, each in scopes.items() if formulas.keys() & set(map(frame.name_of, each.names()))}
    history = history_of(batch, [name for each in formulas.values() for name in history_in(each, frame)])
    rows: dict[str, list[Array]] = {name: [] for name in (*formulas, *scopes)}
    for r, state in enumerate(batch.streams("reported").states.tolist()):
        units, firsts, places = np.unique(
            batch.units[r, : max(batch.sizes[r], 1)], return_index=True, return_inverse=True
        )
        own_history = {name: values[r, firsts] for name, values in history.items()}
        evaluator = EvaluatorOfSample(at_first_interview(frame), units, state, own_history)
        said = {name: _checked(frame, name, each, evaluator.of(str(name), each)) for name, each in formulas.items()}
        said |= {name: EvaluatorOfSample(frame, units, state, said).of(name, each) for name, each in scopes.items()}
        places = np.pad(places, (0, batch.units.shape[1] - len(places)))
        for name, values in said.items():
            rows[name].append(values[places])
    arrays = {name: np.array(own) if is_text(own[0]) else frozen(own) for name, own in rows.items()}
    return batch.replace(answers=batch.answers.replace(said=arrays))


def _checked(frame: Frame, name: str, formula: Parsed, values: Array) -> Array:
    is_numeric, labels = frame.memo(("kind of answer", name), lambda: _kind_of(frame, name))
    if is_text(values) == is_numeric:
        raise formula.error(formula.root, f"{name} holds {'numbers' if is_numeric else 'text'}, and so must the answer")
    if not is_numeric and not (is_known := np.isin(values, labels)).all():
        raise formula.error(formula.root, f"it gives '{values[is_known.argmin()]}', which no unit's {name} is")
    return values


def _kind_of(frame: Frame, name: str) -> tuple[bool, list[str]]:
    return (True, []) if frame.is_numeric(name) else (False, ["", *frame.classes(name)[1]])
