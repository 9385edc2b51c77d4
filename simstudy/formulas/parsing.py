"""From a formula's text to a tree that holds only what is allowed."""

import ast
import inspect
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from simstudy.core.errors import SimstudyError, suggest
from simstudy.core.limits import MOST_FORMULA_DEPTH, MOST_FORMULA_LENGTH
from simstudy.core.markers import Marker
from simstudy.formulas import by_row, over_frame, random

FUNCTIONS = by_row.FUNCTIONS | over_frame.FUNCTIONS | random.FUNCTIONS
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda x: 1.0 - np.abs(np.sign(x)),
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_HINTS: dict[type, str] = {
    ast.BitXor: "write a power with **",
    ast.BitAnd: "write and",
    ast.BitOr: "write or",
    ast.Attribute: 'write a name that has a dot as column("a.b")',
    ast.IfExp: "write where(condition, a, b)",
}


def _formula(value: Any) -> Any:
    if not isinstance(value, str | int | float):
        raise ValueError("should be a formula or a number. In YAML, put quotes around one that starts with a bracket")
    if not isinstance(value, str) and not abs(value) < 1e308:
        raise ValueError("should be a number below 1e308")
    return value if isinstance(value, str) else float(value)


FormulaText = Annotated[float | str, BeforeValidator(_formula), Marker.FORMULA]


@dataclass(frozen=True, eq=False)
class Node:
    """`kind` is constant, name, list, operator, compare, and, or, or call. A call's `keys` name its arguments."""

    kind: str
    what: Any
    span: tuple[int, int]
    parts: tuple["Node", ...] = ()
    keys: tuple[str, ...] = ()

    def walk(self) -> list["Node"]:
        return [self, *(node for part in self.parts for node in part.walk())]

    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.what for node in self.walk() if node.kind == "name"))


@dataclass(frozen=True)
class Parsed:
    key: str
    text: str
    root: Node
    is_random: bool

    def names(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return self.root.names()

    def groups_of_draws(self) -> list[tuple[str, ...]]:
        """For each random call that has `per`, the columns that give its groups."""
        calls = (node for node in self.root.walk() if node.kind == "call" and node.what in random.FUNCTIONS)
        return [node.parts[node.keys.index("per")].names() for node in calls if "per" in node.keys]

    def error(self, node: Node, problem: str) -> SimstudyError:
        return pointed(self.key, self.text, node.span, problem)


def pointed(key: str, text: str, span: tuple[int, int], problem: str) -> SimstudyError:
    first = max(0, span[0] - 50)
    shown = text[first : first + 100]
    marks = " " * (span[0] - first) + "^" * max(1, min(span[1], first + 100) - span[0])
    return SimstudyError(
        f"{key}: {problem.removesuffix('.')}{'' if problem.endswith('?') else '.'}\n  {shown}\n  {marks}"
    )


@lru_cache(1024)
def parse(key: str, formula: str | float) -> Parsed:
    text = str(formula).replace("\n", " ").replace("\r", " ").strip()
    if len(text) > MOST_FORMULA_LENGTH:
        raise SimstudyError(f"{key}: a formula may have at most {MOST_FORMULA_LENGTH:,} characters.")
    reader = _Reader(key, text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text, mode="eval")
    except (SyntaxError, ValueError) as error:
        at = min(max((getattr(error, "offset", None) or len(text) + 1) - 1, 0), len(text))
        raise pointed(key, text, (at, at + 1), f"this is not a formula: {getattr(error, 'msg', error)}") from None
    except (RecursionError, MemoryError):
        raise pointed(key, text, (0, len(text)), _TOO_DEEP) from None
    return Parsed(key, text, reader.node(tree.body, 1), reader.is_random)


_TOO_DEEP = f"a formula may be at most {MOST_FORMULA_DEPTH} operations deep. Split it into columns"


class _Reader:
    def __init__(self, key: str, text: str) -> None:
        self.key, self.text, self.is_random = key, text, False

    def _span(self, tree: Any) -> tuple[int, int]:
        """Python counts in bytes."""
        start, end = (len(self.text.encode()[:at].decode()) for at in (tree.col_offset, tree.end_col_offset))
        return start, end

    def _error(self, tree: Any, problem: str) -> SimstudyError:
        return pointed(self.key, self.text, self._span(tree), problem)

    def node(self, tree: Any, depth: int) -> Node:
        if depth > MOST_FORMULA_DEPTH:
            raise self._error(tree, _TOO_DEEP)
        kind, what, parts, keys = self._read(tree)
        return Node(kind, what, self._span(tree), tuple(self.node(part, depth + 1) for part in parts), keys)

    def _read(self, tree: Any) -> tuple[str, Any, list[Any], tuple[str, ...]]:
        match tree:
            case ast.Constant(value=str(text)):
                return "constant", unicodedata.normalize("NFC", text), [], ()
            case ast.Constant(value=int() | float() as value):
                return "constant", np.float64(value if abs(value) < 1e308 else np.inf), [], ()
            case (
                ast.Name(id=name)
                | ast.Call(func=ast.Name(id="column"), args=[ast.Constant(value=str(name))], keywords=[])
            ):
                return "name", name, [], ()
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return "list", None, items, ()
            case ast.BinOp() if type(tree.op) in OPERATORS:
                return "operator", OPERATORS[type(tree.op)], [tree.left, tree.right], ()
            case ast.UnaryOp() if type(tree.op) in OPERATORS:
                return "operator", OPERATORS[type(tree.op)], [tree.operand], ()
            case ast.BoolOp():
                return "and" if isinstance(tree.op, ast.And) else "or", None, tree.values, ()
            case ast.Compare() if all(type(op) in (*COMPARISONS, ast.In, ast.NotIn) for op in tree.ops):
                return "compare", tuple(map(type, tree.ops)), [tree.left, *tree.comparators], ()
            case ast.Call(func=ast.Name(id=name)):
                arguments = self._arguments(tree, name)
                return "call", name, list(arguments.values()), tuple(arguments)
        hint = _HINTS.get(type(getattr(tree, "op", tree)))
        raise self._error(tree, "a formula cannot hold this" + (f": {hint}" if hint else ""))

    def _arguments(self, tree: ast.Call, name: str) -> dict[str, Any]:
        """By name. Those of a function that takes any number have numbers for names."""
        if name == "column":
            raise self._error(tree, 'column takes one name in quotes, as in column("Size (m²)")')
        if name not in FUNCTIONS:
            raise self._error(tree.func, f"there is no function {name}. {suggest(name, FUNCTIONS)}")
        if name in ("min", "max") and len(tree.args) > 1:
            raise self._error(tree, f"{name} is over the whole frame. To compare values in each row, use {name}imum")
        self.is_random |= name in random.FUNCTIONS
        signature, named = inspect.signature(FUNCTIONS[name]), {str(each.arg): each.value for each in tree.keywords}
        per = {}
        if name not in by_row.FUNCTIONS:
            signature = signature.replace(parameters=list(signature.parameters.values())[1:])
            per = {"per": named.pop("per")} if "per" in named else {}
        try:
            bound = signature.bind(*tree.args, **named)
        except TypeError as error:
            raise self._error(tree, f"{name}({', '.join(signature.parameters)}): {error}") from None
        if "more" in signature.parameters:
            return {str(i): each for i, each in enumerate(bound.args)}
        return dict(bound.arguments) | per
