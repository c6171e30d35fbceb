import numpy as np
import pytest

from app.ingest.results import ReadOptions
from app.ingest.rows import read_rows
from tests.ingest.reading import Reading, refused, utc

NOW = "2024-03-01T00:10:00Z"


def pushed(*rows, **options):
    return Reading(list(read_rows(rows, ReadOptions(**options))))


def test_rows_need_not_share_their_keys():
    signals = pushed(
        {"turbine": "T01", "timestamp": NOW, "Power": 1.234, "Wind": None},
        {
            "turbine": "T01",
            "timestamp": "2024-03-01T01:20:00+01:00",
            "values": {"power": 987, "Wind": 0.1 + 0.2},
        },
    ).signals["T01"]
    assert list(signals.index) == [utc("2024-03-01 00:10"), utc("2024-03-01 00:20")]
    np.testing.assert_equal(signals.to_numpy(), [[1.234, np.nan], [987, 0.1 + 0.2]])


def test_a_row_off_the_grid_with_an_alarm_code_is_still_a_signal():
    reading = pushed({"timestamp": "2024-03-01T00:10:03Z", "Power": 5, "Alarm code": 0}, turbine="T01")
    assert reading.frame.to_dict("list") == {"Power": [5], "Alarm code": [0]}


def test_events_can_be_pushed_too():
    events = pushed({"turbine": 7, "start": NOW, "end": None, "code": 111}).events
    assert list(events.loc[0, ["turbine", "code", "starts_at"]]) == ["7", "111", utc("2024-03-01 00:10")]


def test_a_controllers_remark_that_is_pushed_without_its_empty_end_is_no_repair():
    row = {"TimeDetected": NOW, "UnitTitle": "T01", "Remark": "GearoilCooler 2, gear:  57°C"}
    events = pushed(row, is_feed=True).events
    assert (
        list(events["message"])
        == list(pushed(row | {"TimeReset": None}, is_feed=True).events["message"])
        != []
    )


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([], "no rows"),
        ([{}], "no time"),
        ([5], "row 1: a row must be an object"),
        ([{"timestamp": NOW, "a": 1}], "no turbine"),
        ([{"turbine": "A", "timestamp": NOW, "a": [1]}], '"a" must be a number'),
        ([{"turbine": "A", "timestamp": NOW, "a": 1, "A": 2}], "twice"),
        ([{"turbine": "A", "timestamp": "soon", "a": 1}], 'row 1: "soon" is not a date'),
        (
            [{"turbine": "A", "timestamp": NOW, "a": 1}, {"turbine": "A", "a": 1}],
            'row 2: "timestamp" is missing',
        ),
    ],
)
def test_bad_rows_are_refused(rows, words):
    with refused(words):
        pushed(*rows)
