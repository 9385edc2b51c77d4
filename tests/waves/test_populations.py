"""A population through its waves."""

import numpy as np
import pandas as pd
import pytest

from simstudy import SimstudyError
from simstudy.populations import Data, Formula


def waves_of(population, seed=1):
    frame = population.frame(seed)
    return [frame, *frame.later_waves]


def test_formulas_read_this_wave_and_what_those_above_have_made():
    columns = {"a": "groups(4)", "b": "10 * a", "c": 0, "d": 0}
    waves = waves_of(Formula(size=4, columns=columns, waves=3, next={"a": "b", "b": "a", "c": "next_a", "d": "wave"}))
    assert [each.column("a").tolist() for each in waves] == [[1, 2, 3, 4], [10, 20, 30, 40], [1, 2, 3, 4]]
    assert waves[1].column("c").tolist() == [10, 20, 30, 40]
    assert [(each.column("wave")[0], each.column("d")[0]) for each in waves] == [(1, 0), (2, 1), (3, 2)]


def test_each_wave_has_random_numbers_of_its_own_and_more_waves_move_none():
    short, long = (
        Formula(size=5000, columns={"y": "normal()"}, waves=count, next={"y": "normal()"}) for count in (3, 5)
    )
    values = np.array([each.y for each in waves_of(long)])
    assert np.abs(np.corrcoef(values) - np.eye(5)).max() < 4.5 / np.sqrt(5000)
    assert np.array_equal([each.y for each in waves_of(short)], values[:3])
    assert not np.array_equal(waves_of(short, seed=2)[1].y, values[1])


def test_columns_of_a_file_hold_the_later_waves():
    table = pd.DataFrame({"2020": [1, 2], "2021": [3, 4], "2022": [5, 6], "was": ["a", "b"], "is": ["b", "b"]})
    waves = waves_of(Data(data=table, y="2020", next={"y": [2021, 2022], "was": "[is, was]"}))
    assert [each.y.tolist() for each in waves] == [[1, 2], [3, 4], [5, 6]]
    assert [each.classes("was")[1] for each in waves] == [["a", "b"], ["b"], ["a", "b"]]
    assert waves[1].table["2020"].tolist() == [3, 4]


def test_a_label_can_change():
    population = Formula(size=2, columns={"s": "cut(groups(2), [1], ['in', 'out'])"}, waves=2, next={"s": "'out'"})
    assert [each.classes("s")[1] for each in waves_of(population)] == [["in", "out"], ["out"]]


def test_waves_share_the_work_on_a_column_that_does_not_change():
    first, second = waves_of(Formula(size=9, columns={"h": "groups(3)", "y": "h"}, waves=2, next={"y": "4 - y"}))
    assert second.classes("h")[0] is first.classes("h")[0]
    assert second.classes("y")[0].tolist() == first.classes("y")[0].tolist()[::-1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"next": {"y": "y"}}, "needs the number of waves"),
        ({"waves": 3, "next": {"y": ["y"]}}, "3 waves need 2 columns"),
        ({"waves": 2, "next": {"z": "y"}}, "population.next=z: the frame has no column"),
        ({"next": {"y": ["z"]}}, "population.next.y=z: the frame has no column"),
        ({"waves": 4, "next": {"y": "log(y)"}}, "In wave 3: population.next.y: this is infinite in row 1"),
        ({"waves": 2, "next": {"y": "'a'"}}, "y holds numbers in every wave"),
        ({"waves": 1001}, "at most 1,000"),
        ({"waves": 1000, "size": 300_000}, "would all be held in memory"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(SimstudyError, match=message):
        Formula(**{"size": 3, "columns": {"y": 1}} | keys).frame()
