"""The typed, checked base of everything that a config describes."""

import json
import re
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from simstudy.core.errors import SimstudyError, suggest


def as_list(value: Any) -> list[Any]:
    """Lets one value stand where a list is expected."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


Count = Annotated[int, Field(ge=1), BeforeValidator(_no_bool)]
Seed = Annotated[int, Field(ge=0), BeforeValidator(_no_bool)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(as_list)]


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
    """A population, design, strategy or estimator. `name` is its label in the results."""

    name: str = ""
    # Arguments that always get a column in the summary.
    shown_arguments: ClassVar[tuple[str, ...]] = ()

    @property
    def label(self) -> str:
        return self.name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    @cached_property
    def all_arguments(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"name"}, fallback=repr)

    @cached_property
    def stream_key(self) -> str:
        """What it computes. Defaults are left out, so that a new argument moves no random stream."""
        changed = self.model_dump(mode="json", exclude={"name"}, exclude_defaults=True, fallback=repr)
        return type(self).__name__ + json.dumps(changed, sort_keys=True)

    def idle_arguments(self) -> set[str]:
        """The arguments that have no effect, given the others."""
        return set()
