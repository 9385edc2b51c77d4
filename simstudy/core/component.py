"""The typed, checked base of everything that a config describes."""

import inspect
import json
import re
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from simstudy.core.errors import SimstudyError, suggest


def as_list(value: Any) -> list[Any]:
    """Lets one value stand where a list is expected."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


@cache
def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def _fits_64_bits(value: int) -> int:
    if value > _LARGEST_COUNT:
        raise ValueError(f"should be at most {_LARGEST_COUNT:,}")
    return value


_LARGEST_COUNT = 10**18
Count = Annotated[int, Field(ge=1), BeforeValidator(_no_bool), AfterValidator(_fits_64_bits)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_no_bool)]
Seed = Whole
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(as_list)]


def _one_or_several(value: Any) -> Any:
    if value is None or not as_list(value):
        return None
    names = tuple(map(str, as_list(value)))
    return names[0] if len(names) == 1 else names


# A column of labels, or several whose combinations are the labels.
LabelColumns = Annotated[str | tuple[str, ...] | None, BeforeValidator(_one_or_several)]


class Settings(BaseModel):
    """Keyword arguments, checked on construction. An error names the key, the value and the rule."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        arbitrary_types_allowed=True,
    )
    prefix: ClassVar[str] = ""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise SimstudyError("\n".join(map(self._explain, error.errors()))) from None

    @classmethod
    def _explain(cls, error: Any) -> str:
        rule = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not error["loc"] or isinstance(error.get("ctx", {}).get("error"), SimstudyError):
            return rule
        field = str(error["loc"][0])
        key = cls.prefix + field
        if error["type"] == "missing":
            return f"{key} is required."
        if error["type"] == "extra_forbidden":
            known = [cls.prefix + name for name in cls.model_fields if name != "name"]
            return f"{key}={error['input']}: there is no such key here. {suggest(key, known)}"
        hint = ""
        if error["type"] == "literal_error":
            hint = " " + suggest(str(error["input"]), re.findall(r"'(\w+)'", rule))
        return f"{key}={error['input']}: {rule}." + (hint if "Did you" in hint else "")

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        given = {field: getattr(self, field) for field in self.model_fields_set}
        return type(self)(**{**given, **changes})


class Component(Settings):
    """A population, design, strategy or estimator. `name` is its label in the results.

    A design's random streams are keyed on its `stream_name`, as in `class Srswor(Design, stream_name="Srswor")`.
    That is the class's name unless it is given, and a shipped design gives it, so that a new name moves no sample.
    """

    name: str = ""
    # Arguments that always get a column in the summary.
    shown_arguments: ClassVar[tuple[str, ...]] = ()
    # Keys that every part of a kind has, unless its class gives the name a meaning of its own.
    general_keys: ClassVar[frozenset[str]] = frozenset()
    # Keys that hold another part of the same kind, which a config may give by name.
    inner_keys: ClassVar[tuple[str, ...]] = ()
    __stream_name__: ClassVar[str]

    def __init_subclass__(cls, stream_name: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__stream_name__ = stream_name or cls.__name__
        if "general_keys" not in vars(cls):
            annotations = dict(inspect.get_annotations(cls))
            methods = cls.general_keys & vars(cls).keys() - annotations.keys()
            if methods:
                cls.__annotations__ = annotations | dict.fromkeys(methods, ClassVar[Any])
            cls.general_keys = cls.general_keys - methods - annotations.keys()

    def general(self, key: str) -> Any:
        """A general key's value, or None if the class has taken the name for itself."""
        return getattr(self, key) if key in self.general_keys else None

    @property
    def label(self) -> str:
        return self.name or snake_case(type(self).__name__)

    @cached_property
    def all_arguments(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"name"}, fallback=repr)

    @cached_property
    def stream_key(self) -> str:
        """What it computes. Defaults are left out, so that a new argument moves no random stream."""
        return self.key_without(set())

    def key_without(self, left_out: set[str], left_out_within: frozenset[str] = frozenset()) -> str:
        """`left_out_within` are general keys of the inner parts."""
        changed = self.model_dump(mode="json", exclude={"name", *left_out}, exclude_defaults=True, fallback=repr)
        for key in self.inner_keys:
            inner = getattr(self, key)
            changed[key] = inner.key_without(set(left_out_within & inner.general_keys), left_out_within)
        return self.__stream_name__ + json.dumps(changed, sort_keys=True)

    def idle_arguments(self) -> set[str]:
        """The arguments that have no effect, given the others."""
        return set()

    def idle_keys(self) -> set[str]:
        """Those, and the general keys that have none."""
        return self.idle_arguments()

    def with_inner_parts(self) -> list["Component"]:
        return [self, *(part for key in self.inner_keys for part in getattr(self, key).with_inner_parts())]
