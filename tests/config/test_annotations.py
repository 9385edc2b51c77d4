"""What an annotation says about how typed text is read."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal, NewType

import pytest
from pydantic.fields import FieldInfo

from simstudy.config.annotations import Annotation, Reading
from simstudy.core.component import LabelColumns, Names, Numbers, Settings
from simstudy.core.markers import Marker


@pytest.mark.parametrize(
    ("hint", "reading"),
    [
        (str | None, Reading.TEXT),
        (NewType("Column", str), Reading.TEXT),
        (Literal["01", "02"], Reading.TEXT),
        (Path | None, Reading.PATH),
        (Names | None, Reading.TEXT_OR_LIST),
        (Sequence[str], Reading.TEXT_OR_LIST),
        (LabelColumns, Reading.TEXT_OR_LIST),
        (Annotated[float | str, Marker.FORMULA] | None, Reading.FORMULA),
        *((hint, Reading.HYDRA) for hint in (float, float | str, Literal["a"], Numbers, list, Any, dict[str, str])),
    ],
)
def test_reading(hint, reading):
    assert Annotation.of(hint).reading() is reading


@pytest.mark.parametrize(
    ("hint", "named"),
    [
        (dict[str, float], True),
        (tuple[float, ...] | dict[str, list[str]], True),
        *((hint, False) for hint in (dict, dict[str, Any], dict[str, dict], dict[str, Settings], list[str])),
    ],
)
def test_a_dot_is_part_of_a_name_only_where_values_have_no_keys(hint, named):
    assert Annotation.of(hint).has_named_entries() is named


@pytest.mark.parametrize(("default", "item"), [(["x"], str), ((0.5, 2), float), ([], Any), (["x", 1], Any)])
def test_a_bare_list_takes_the_type_of_its_default(default, item):
    assert Annotation.of_field(FieldInfo.from_annotated_attribute(list, default)).items().types == (item,)


def test_an_enum_of_texts_is_read_as_a_literal_is():
    class Colour(StrEnum):
        RED = "red"

    assert Annotation.of(Colour).reading() is Reading.HYDRA
