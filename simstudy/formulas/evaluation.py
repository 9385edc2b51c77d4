"""The value of a formula in each row of a frame."""

import ast
import functools
import hashlib
import threading
import unicodedata
from collections.abc import Mapping

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.columns import row_numbers
from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.frame import Frame
from simstudy.formulas import by_row, over_frame, random
from simstudy.formulas.parsing import COMPARISONS, Node, Parsed
from simstudy.formulas.values import ArgumentError, Rows, Value, is_text, listed, number


class _Spare(threading.local):
    """A generator for each thread, to which each random call gives a state of its own."""

    def __init__(self) -> None:
        self.rng = np.random.Generator(np.random.SFC64(0))


_SPARE = _Spare()


class Evaluator:
    """Adds columns to `made`, one formula at a time.

    Each random call has a stream of its own, from `seed`, the column's name and the call's number within it.
    """

    def __init__(self, frame: Frame, seed: object = None) -> None:
        self.frame, self.seed = frame, seed
        self.made: dict[str, Value] = {}
        self._waiting: list[str] = []
        self._all_rows = Rows(frame.size)

    def columns(self, formulas: Mapping[str, Parsed]) -> dict[str, Array]:
        self._waiting = list(formulas)
        for name, formula in formulas.items():
            self.made[name] = self._whole(name, formula)
            self._waiting.remove(name)
        return {name: self._stored(value) for name, value in self.made.items()}

    def _stored(self, value: Value) -> Array:
        values = value if np.ndim(value) else np.full(self.frame.size, value)
        if is_text(values) or values[0] % 1 != 0:
            return values
        return values.astype(np.int64) if (np.rint(values) == values).all() and np.abs(values).max() < 2**53 else values

    def _whole(self, name: str, formula: Parsed) -> Value:
        self._name, self._formula, self._calls = name, formula, 0
        with np.errstate(all="ignore"):
            value = self._value(formula.root)
            if isinstance(value, list):
                raise formula.error(formula.root, "a column cannot be a list")
            if not (is_text(value) or (is_allowed := self._is_allowed(value)).all()):
                raise self._not_a_number(int(np.argmin(np.ravel(is_allowed))))
        return value

    def _is_allowed(self, value: Value) -> Array:
        return np.isfinite(value)

    def _row_of(self, place: int) -> int:
        return place

    def _not_a_number(self, place: int) -> SimstudyError:
        """Evaluates again, to find the innermost part that is not a number in this row."""
        self._calls, seen = 0, dict[int, Value]()
        self._value(self._formula.root, seen)

        def bad(node: Node) -> bool:
            value = seen.get(id(node), "")
            return not (is_text(value) or isinstance(value, list) or np.isfinite(self._all_rows.column(value)[place]))

        node = self._formula.root
        while inner := next(filter(bad, node.parts), None):
            node = inner
        value, row = (
            self._all_rows.column(seen[id(node)])[place],
            row_numbers(self.frame.source, np.array([self._row_of(place)]))[0],
        )
        what = "blank" if node.kind == "name" else "not a number" if np.isnan(value) else "infinite"
        return self._formula.error(node, f"this is {what} in row {row}")

    def _value(self, node: Node, seen: dict[int, Value] | None = None, as_text: bool = False) -> Value:
        if node.kind == "constant":
            value = node.what
        elif node.kind == "name":
            value = self._column(node, as_text)
        else:
            # A file's column that is compared with text, or that gives groups, is read as labels.
            texts = node.kind == "compare" and any(map(_is_text_constant, node.parts))
            keys = node.keys or [""] * len(node.parts)
            parts = [
                self._value(part, seen, texts or key == "per" or (as_text and node.kind == "list"))
                for part, key in zip(node.parts, keys, strict=True)
            ]
            try:
                value = self._combine(node, parts)
            except ArgumentError as error:
                raise self._formula.error(node, str(error)) from None
        if seen is not None:
            seen[id(node)] = value
        return value

    def _column(self, node: Node, as_text: bool) -> Value:
        name, frame = node.what, self.frame
        if name in self.made:
            return self.made[name]
        if name in frame.roles and frame.roles[name] in self.made:
            return self.made[frame.roles[name]]
        if not (frame.roles[name] in frame.names if name in frame.roles else frame.has(name)):
            if name in self._waiting:
                raise self._formula.error(node, f"{name} is used before it is made. Move its formula up")
            known = [*self.made, *map(str, frame.names), *frame.roles]
            raise self._formula.error(node, f"there is no column {name}. {suggest(name, known)}")
        if not as_text:
            try:
                return frame.numbers(name)
            except SimstudyError:
                if name in frame.roles:
                    raise
        codes, labels = frame.source.labels(frame.name_of(name))
        return np.array([*(unicodedata.normalize("NFC", label) for label in labels), ""])[codes]

    def _combine(self, node: Node, parts: list[Value]) -> Value:
        if node.kind == "list":
            return parts
        if node.kind == "operator":
            return node.what(*map(number, parts))
        if node.kind == "compare":
            return _logical("and", [_compare(op, *parts[i : i + 2]) for i, op in enumerate(node.what)])
        if node.kind != "call":
            return _logical(node.kind, parts)
        arguments = dict(zip(node.keys, parts, strict=True))
        if node.what in by_row.FUNCTIONS:
            function = by_row.FUNCTIONS[node.what]
            return np.asarray(function(*parts) if "0" in arguments else function(**arguments))[()]
        rows = Rows(self._all_rows.size, arguments.pop("per")) if "per" in arguments else self._all_rows
        if node.what in over_frame.FUNCTIONS:
            return over_frame.FUNCTIONS[node.what](rows, **arguments)
        return random.FUNCTIONS[node.what](random.Draw(self._stream(), rows), **arguments)

    def _stream(self) -> np.random.Generator:
        self._calls += 1
        words = np.frombuffer(hashlib.sha256(repr((self.seed, self._name, self._calls)).encode()).digest(), "<u8")
        _SPARE.rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": words},
            "has_uint32": 0,
            "uinteger": 0,
        }
        return _SPARE.rng


class EvaluatorOfAnswers(Evaluator):
    """What depends on an unanswered item is unanswered too."""

    def _is_allowed(self, value: Value) -> Array:
        return ~np.isinf(value)

    def _combine(self, node: Node, parts: list[Value]) -> Value:
        value = super()._combine(node, parts)
        if node.kind == "compare":
            for texts in (part for part in parts if isinstance(part, np.ndarray) and part.ndim and is_text(part)):
                value = np.where(texts == "", np.nan, value)
        return value


def condition(frame: Frame, formula: Parsed) -> Array:
    """1 for the units for which it holds, and 0 for the others."""
    if formula.is_random:
        raise formula.error(formula.root, "it cannot be random. Add a column with population.columns")
    values = Evaluator(frame).columns({"": formula})[""]
    if is_text(values) or not np.isin(values, (0, 1)).all():
        raise formula.error(formula.root, "it must be true or false for each unit, as age >= 18 is")
    return values


def _is_text_constant(node: Node) -> bool:
    return (node.kind == "constant" and is_text(node.what)) or (
        node.kind == "list" and any(map(_is_text_constant, node.parts))
    )


def _compare(op: type, left: Value, right: Value) -> Value:
    if op in (ast.In, ast.NotIn):
        found = _logical("or", [_compare(ast.Eq, left, each) for each in listed(right, "what follows in")])
        return found if op is ast.In else 1 - found
    listed([left, right], "the comparison")
    result = 1.0 * COMPARISONS[op](left, right)
    return result if is_text(left) else np.where(np.isnan(left) | np.isnan(right), np.nan, result)[()]


def _logical(kind: str, parts: list[Value]) -> Value:
    """A blank is unknown: false and blank is false, and true or blank is true."""
    truths = [np.abs(np.sign(number(part))) for part in parts]
    decisive = 0.0 if kind == "and" else 1.0
    decided = functools.reduce(np.logical_or, [truth == decisive for truth in truths])
    return np.where(decided, decisive, functools.reduce(np.minimum, truths))[()]
