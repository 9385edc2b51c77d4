"""From a field's annotation to the way in which typed text is read for it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from os import PathLike
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from simstudy.core.markers import Marker


class Reading(Enum):
    # Hydra's grammar: numbers, bools, Literals, and whatever the annotation leaves open.
    HYDRA = auto()
    FORMULA = auto()
    TEXT = auto()
    PATH = auto()
    WHOLE_TEXT = auto()
    # `[a]` and `[a,b]` are lists of texts, and anything else is one text.
    TEXT_OR_LIST = auto()
    # The same, but `[a]` is one text.
    BRACKETED_NAME = auto()
    # `[a]` and `[a,b]` are lists of texts, and anything else is for Hydra's grammar.
    HYDRA_OR_LIST = auto()


ONE_TEXT = (Reading.TEXT, Reading.PATH, Reading.WHOLE_TEXT)
TEXTS = (*ONE_TEXT, Reading.TEXT_OR_LIST, Reading.BRACKETED_NAME)
_MARKED = {
    Marker.FORMULA: Reading.FORMULA,
    Marker.WHOLE_TEXT: Reading.WHOLE_TEXT,
    Marker.PATH: Reading.PATH,
    Marker.KEYWORD: Reading.HYDRA,
    Marker.BRACKETED_NAME: Reading.BRACKETED_NAME,
    Marker.OUTER_BRACKETED_NAME: Reading.BRACKETED_NAME,
}


@dataclass(frozen=True)
class Annotation:
    """The types of a union, without None, and the markers around them."""

    types: tuple[Any, ...]
    markers: frozenset[Marker] = frozenset()

    @classmethod
    def of(cls, *hints: Any, metadata: Iterable[Any] = ()) -> "Annotation":
        types, extras, waiting = [], list(metadata), list(hints)
        while waiting:
            hint = waiting.pop(0)
            if get_origin(hint) is Annotated:
                waiting.append(get_args(hint)[0])
                extras += get_args(hint)[1:]
            elif get_origin(hint) in (Union, UnionType):
                waiting += get_args(hint)
            elif hasattr(hint, "__supertype__"):  # A NewType
                waiting.append(hint.__supertype__)
            elif type(hint).__name__ == "TypeAliasType":
                waiting.append(hint.__value__)
            elif hint not in (NoneType, Ellipsis):
                types.append(hint)
        return cls(tuple(types), frozenset(extra for extra in extras if isinstance(extra, Marker)))

    @classmethod
    def of_field(cls, field: FieldInfo) -> "Annotation":
        """A list with no type for its items takes that of its default's."""
        annotation = cls.of(field.annotation, metadata=field.metadata)
        has_default_items = isinstance(field.default, list | tuple) and field.default
        if has_default_items and annotation.is_untyped():
            item_types = {type(item) for item in field.default}
            if item_types == {str}:
                return cls((list[str],), annotation.markers)
            if item_types <= {int, float}:
                return cls((list[float],), annotation.markers)
        return annotation

    def items(self) -> "Annotation":
        """What a list of this type holds."""
        hints: list[Any] = []
        for hint in self.types:
            if hint is Any or _is_list(hint):
                hints += get_args(hint) or [Any]
        return Annotation.of(*hints)

    def entries(self) -> "Annotation":
        """What a mapping of this type holds."""
        mappings = [hint for hint in self.types if _is_a(hint, Mapping)]
        return Annotation.of(*(get_args(hint)[-1] if get_args(hint) else Any for hint in mappings))

    def is_untyped(self) -> bool:
        """Whether it is Any, or a list of Any."""
        return self.items().types == (Any,)

    def models(self) -> list[type[BaseModel]]:
        return [hint for hint in self.types if _is_a(hint, BaseModel)]

    def has_named_entries(self) -> bool:
        """Whether it is a mapping whose values have no keys, so that a dot can only be part of a name."""
        types = self.entries().types
        return bool(types) and not any(hint in (Any, object) or _is_a(hint, Mapping | BaseModel) for hint in types)

    def may_list_texts(self) -> bool:
        """Whether a list's items may be texts, if not only texts."""
        return any(hint in (Any, object) or _is_text(hint) for hint in self.items().types)

    def reading(self) -> Reading:
        for marker, reading in _MARKED.items():
            if marker in self.markers:
                return reading
        return self.unmarked_reading()

    def unmarked_reading(self) -> Reading:
        single = [hint for hint in self.types if not _is_list(hint)]
        held = [*single, *self.items().types]
        if not held or not all(map(_is_text, held)):
            return Reading.HYDRA
        if len(single) < len(self.types):
            return Reading.TEXT_OR_LIST
        return Reading.PATH if any(_is_a(hint, PathLike) for hint in single) else Reading.TEXT


def _is_a(hint: Any, base: Any) -> bool:
    kind = get_origin(hint) or hint
    return isinstance(kind, type) and issubclass(kind, base)


def _is_list(hint: Any) -> bool:
    return _is_a(hint, Collection) and not _is_a(hint, str | bytes | Mapping)


def _is_text(hint: Any) -> bool:
    """A Literal counts if it has a text that Hydra would take for a number."""
    if get_origin(hint) is Literal:
        options = get_args(hint)
        return all(isinstance(option, str) for option in options) and any(option[:1].isdigit() for option in options)
    return _is_a(hint, str | PathLike) and not _is_a(hint, Enum)
