from datetime import timedelta
from itertools import count, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from app.errors import InvalidInputError
from app.fleet.store import feeds
from app.fleet.tables import Import, SampleSet, StatusEvent
from app.imports.importing import rows_source, run_import
from app.ingest.results import ReadOptions
from tests.fleet.samples import DAY, at, signals

FARMS = count()


def row(minutes, **values):
    return {"turbine": "A", "timestamp": at(minutes), **values}


def test_minute_rows_one_to_a_request_give_their_means_and_are_no_imports(each_site):
    for minute in range(20):
        each_site.push(row(minute, power=100 * (minute + 1)))
    assert each_site.values() == {"power": [550, 1550]}
    assert each_site.rows(Import) == []
    assert not each_site.push(row(7, power=800)).changed
    each_site.push(row(7, power=900))
    assert each_site.values() == {"power": [560, 1550]}


@st.composite
def requests(draw):
    """Rows a minute or some seconds apart, and the same shuffled, in part repeated, and cut into requests."""
    seconds = draw(st.sampled_from([range(420, 1260, 60), range(593, 606)]))
    readings = st.tuples(st.integers(-50, 2000), st.sampled_from(["run", "stop"]))
    rows = [
        row(second / 60, power=power, power_max=power, status=state)
        for second in seconds
        for power, state in [draw(readings)]
    ]
    sent = draw(st.permutations(rows + draw(st.lists(st.sampled_from(rows), max_size=4))))
    cuts = [0, *sorted(draw(st.sets(st.integers(1, len(sent) - 1), min_size=2, max_size=10))), len(sent)]
    return rows, [sent[first:stop] for first, stop in pairwise(cuts)]


@settings(max_examples=8, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(requests(), st.sampled_from(["start", "end"]))
def test_fast_rows_give_the_same_values_however_they_are_cut_repeated_or_ordered(site, cut, stamps):
    (rows, batches), site = cut, site.other(f"farm {next(FARMS)}")
    for batch in batches:
        run_import(site.database, [rows_source(batch, ReadOptions(stamps=stamps))], farm=site.farm)
    frame = pd.DataFrame(rows)
    steps = frame.set_index(pd.to_datetime(frame["timestamp"])).resample(
        "10min", closed={"start": "left", "end": "right"}[stamps]
    )
    expected = steps.agg({"power": "mean", "power_max": "max", "status": "last"})
    stored = site.frame()
    assert list(pd.to_datetime(stored.index)) == list(expected.index)
    assert np.allclose(stored[["power", "power_max"]], expected[["power", "power_max"]], rtol=0, atol=1e-9)
    events = [event for event in site.rows(StatusEvent) if event.turbine_id == site.turbine().id]
    states = [
        [event.code for event in events if event.starts_at <= step < event.ends_at] for step in expected.index
    ]
    assert states == [[state] for state in expected["status"]]


def test_ten_minute_rows_keep_no_samples_and_a_clock_that_is_seconds_early_loses_none(site):
    site.push(row(0, x=1))
    assert site.rows(SampleSet) == []
    for minutes, value in ((9.95, 2), (20.05, 3), (29.99, 4)):
        site.push(row(minutes, x=value))
    assert site.frame()["x"].to_dict() == {at(0): 1, at(10): 2, at(20): 3, at(30): 4}


def test_a_lone_early_row_is_taken_back_when_it_proves_to_be_one_of_many(site):
    site.push(row(9.5, x=10))
    assert site.frame()["x"].to_dict() == {at(10): 10}
    site.push(row(9, x=20))
    assert site.frame()["x"].to_dict() == {at(0): 15}
    assert site.turbine().last_stamp == DAY


def test_directions_are_averaged_on_the_circle(site):
    site.push(row(1, wind_direction=350))
    site.push(row(2, wind_direction=30))
    assert site.values() == {"wind_direction": [10]}


def test_a_row_that_comes_after_its_neighbours_were_let_go_is_set_aside(site, monkeypatch):
    site.push(row(1, x=1), row(2, x=3))
    monkeypatch.setattr(feeds, "KEPT", timedelta(0))
    site.push(row(11, x=5))
    assert "Set aside: 1 row of A" in site.push(row(3, x=100)).notes[0]
    assert site.values() == {"x": [2, 5]}
    site.push(row(1, x=1), row(2, x=3), row(3, x=8))
    assert site.values() == {"x": [4, 5]}


def test_files_that_cut_ten_minutes_in_two_are_joined_and_can_be_reverted(site):
    def file(minutes):
        return "turbine,timestamp,x\n" + "".join(f"A,{at(minute)},{minute}\n" for minute in minutes)

    site.load(file(range(14)))
    site.load(file([14]))
    site.load(file(range(15, 30)))
    assert site.values() == {"x": [4.5, 14.5, 24.5]}
    site.revert()
    assert site.values() == {"x": [4.5, 12]}
    assert site.load(file(range(10, 30))).changed
    assert site.values() == {"x": [4.5, 14.5, 24.5]}


def test_a_batch_of_telegraf_is_taken_as_it_is(client):
    metrics = [
        {"name": "opcua", "tags": {"turbine": "A"}, "fields": {name: value}, "timestamp": 1709251200 + second}
        for second, name, value in ((10, "power", 100), (10, "wind_speed", 7.5), (20, "power", 300))
    ]
    assert client.post("/api/v1/farms/north/rows", json={"metrics": metrics}).status_code == 200
    assert client.get("/api/v1/farms/north/signals.csv").text.splitlines()[1] == f"A,{at(0)},200,7.5"


@pytest.mark.parametrize(
    "stamp", ["2136-03-01T00:00Z", "1970-01-01T00:00Z", "2000-01-01T00:10Z", "0001-01-01T00:00Z", 0]
)
def test_a_row_with_an_impossible_time_is_set_aside_and_the_others_are_kept(site, stamp):
    site.load(signals(x=[1]))
    wrong = {"turbine": "B", "timestamp": stamp, "x": 9}
    report = site.push(row(10, x=2), wrong)
    assert any("Set aside: 1 row with an impossible time" in each for each in report.files[0].assumed)
    assert (site.values(), [each.turbine for each in report.turbines]) == ({"x": [1, 2]}, ["A"])
    with pytest.raises(InvalidInputError, match="impossible time"):
        site.push(wrong)


def test_the_export_of_a_turbine_named_like_a_formula_imports_to_the_same_turbine(client):
    client.post("/api/v1/farms/north/rows", json=[row(0, x=1) | {"turbine": "=T1"}])
    exported = client.get("/api/v1/farms/north/signals.csv").content
    assert b"'=T1" in exported
    assert client.post("/api/v1/farms/north/imports", content=exported).json()["changed"] is False
