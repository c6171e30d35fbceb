import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from app.errors import InvalidInputError, LimitExceededError
from app.fleet.configuration import create_farm
from app.fleet.farms import get_sensor
from app.fleet.sensors import SensorChange, correct_sensor, reset_sensor
from app.fleet.tables import Farm, Import, LogbookEntry, Sensor, StatusEvent, Turbine
from app.imports.report import report_lines
from app.monitoring.upkeep.farm_settings import configure_farm
from app.vocabulary import SensorRole
from tests.fleet.samples import DAY, at, log, signals

LOGBOOK = f"turbine,component,timestamp,remarks\nA,GEARBOX,{at(0)},Pump replaced\n"
LAYOUT = "Turbine Name,Station ID,Latitude,Longitude\nT01,2304510,57.5,-3.08\nT02,2304511,57.6,-3.09\n"


def test_export_gives_exactly_the_numbers_that_came_in(each_site):
    random = np.random.default_rng(1)
    columns = {f"s{n}": random.normal(size=300) * 10.0 ** random.integers(-12, 12, 300) for n in range(40)}
    each_site.load(signals(first=100, **columns))
    frame = each_site.frame()
    assert frame.index[0] == "2024-03-01T16:40:00Z"
    np.testing.assert_array_equal(frame.to_numpy(), pd.DataFrame(columns).to_numpy())


def test_repeating_an_import_changes_nothing_even_where_its_files_disagree(each_site):
    files = (signals(x=[1, 2]), signals(x=[1, 5]), log((0, 20, 7, "Fault")), LOGBOOK, LAYOUT)
    first = each_site.load(*files)
    assert each_site.values() == {"x": [1, 5]}
    assert (first.turbines[0].conflicts, first.turbines[0].values_added) == (1, 2)
    assert first.turbines[0].examples == ("x at 2024-03-01T00:10:00Z: 5.0 replaces 2.0",)
    before = each_site.contents()
    assert not each_site.load(*files).changed
    assert each_site.contents() == before


def test_a_later_file_adds_sensors_and_corrects_values_in_any_letter_case(site):
    site.load(signals("Wt1", Power=[1, 2, 3]))
    [turbine] = site.load(signals("WT1", first=1, POWER=[9, None, 4], Wind=[5, 6, 7])).turbines
    assert site.values("wt1") == {"Power": [1, 9, 3, 4], "Wind": [5, 6, 7]}
    assert (turbine.turbine, turbine.values_added, turbine.values_replaced) == ("Wt1", 4, 1)


def test_a_dry_run_reports_coverage_and_stores_nothing(each_site):
    report = each_site.load(signals(x=[1, 2]), signals(first=3, x=[4]), dry_run=True)
    assert (report.turbines[0].rows, report.turbines[0].coverage) == (3, 0.75)
    assert "coverage 75.0 %" in "\n".join(report_lines(report))
    assert not any(each_site.contents().values())


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(signals(x=range(5000)).encode())[:-2000],
        signals(x=range(99), y=range(99)).encode()[:-5],
        b"%PDF-1.7\n" + bytes(range(256)),
        b"",
    ],
    ids=["a truncated archive", "cut in mid-row", "a PDF", "empty"],
)
def test_a_bad_file_among_good_ones_leaves_the_stored_data_as_it_was(site, tmp_path, content):
    site.load(signals(x=[1]))
    before = site.contents()
    (bad := tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InvalidInputError, match=r"bad\.csv"):
        site.load(signals(x=[2, 3]), bad)
    assert site.contents() == before


def test_a_mistyped_century_is_refused_although_each_file_is_fine_alone(site):
    site.load(signals(x=[1]))
    before = site.contents()
    with pytest.raises(LimitExceededError, match="Check the dates"):
        site.load("turbine,timestamp,x\nA,1971-01-01T00:00Z,2\n", any_time=True)
    assert site.contents() == before


def test_naming_a_turbine_that_no_file_has_is_refused(site):
    with pytest.raises(InvalidInputError, match="Z"):
        site.load(signals("A", x=[1]) + f"B,{at(0)},2\n", turbine="Z")
    assert site.rows(Farm) == []


def test_stamps_without_a_zone_are_read_in_the_farms_zone(site):
    with site.database.writing() as session:
        configure_farm(session, create_farm(session, "north"), timezone="UTC+02:00")
    site.load("turbine,timestamp,x\nA,2024-03-01 12:00,1\n")
    assert site.frame().index.tolist() == ["2024-03-01T10:00:00Z"]


def test_a_header_that_looks_like_a_formula_is_exported_as_text_and_comes_back_the_same(site):
    site.load(signals(**{"=1+1": [-1], "a;@b": [2]}))
    assert site.export() == 'timestamp,\'=1+1,"a;@b"\n2024-03-01T00:00:00Z,-1,2\n'
    assert not site.load(site.export(), turbine="A").changed


def test_a_layout_that_comes_after_the_signals_joins_station_ids_to_names(site):
    site.load(signals("2304510", x=[1]), signals("2304511", x=[2]))
    site.load(LOGBOOK.replace("\nA,", "\nT02,"))
    site.load(LAYOUT)
    site.load(signals("2304510", first=1, x=[3]))
    assert sorted((each.name, each.latitude) for each in site.rows(Turbine)) == [("T01", 57.5), ("T02", 57.6)]
    assert (site.values("T01"), site.values("T02")) == ({"x": [1, 3]}, {"x": [2]})
    assert site.rows(LogbookEntry)[0].turbine_id == site.turbine("T02").id
    assert not site.load(LAYOUT).changed


def test_a_correction_outlasts_later_files_and_descriptions_until_it_is_reset(site):
    site.load(signals(sensor_1=[1]))
    with site.open() as (session, farm):
        correct_sensor(session, farm, get_sensor(session, farm, "SENSOR_1"), SensorChange(unit="K"))
    site.load("sensor_name,description,unit\nsensor_1,Ambient temperature,°C\n", signals(sensor_1=[2, 3]))
    [sensor] = site.rows(Sensor)
    assert (sensor.unit, sensor.role) == ("K", SensorRole.AMBIENT_TEMPERATURE)
    with site.open() as (session, farm):
        reset_sensor(session, farm, get_sensor(session, farm, "sensor_1"))
    assert site.rows(Sensor)[0].unit == "°C"


def test_a_sensor_that_began_with_one_row_is_judged_again_when_more_has_come(site):
    site.push({"turbine": "A", "timestamp": at(0), "channel_9": 0})
    assert site.rows(Sensor)[0].role is SensorRole.MEASUREMENT
    site.load(signals(channel_9=np.arange(1200) * 1.5))
    assert site.rows(Sensor)[0].role is SensorRole.COUNTER


def test_concurrent_pushes_to_a_new_farm_lose_nothing(each_site):
    def push(number):
        row = {"turbine": "AB"[number % 2], "timestamp": at(10 * number), "x": number, f"own{number}": 1}
        each_site.push(row)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(push, range(16)))
    assert each_site.values("A") == {"x": list(range(0, 16, 2))} | {f"own{n}": [1] for n in range(0, 16, 2)}
    assert each_site.values("B")["x"] == list(range(1, 16, 2))
    assert each_site.rows(Import) == []


def test_a_pushed_status_column_makes_one_event_and_little_rescoring(site):
    for step in range(5):
        site.push({"turbine": "A", "timestamp": at(10 * step), "x": step, "status": "running"})
        due_from = site.turbine().changed_from
        site.mark_scored()
    [event] = site.rows(StatusEvent)
    assert (event.starts_at, event.ends_at) == (DAY, pd.Timestamp(at(50)))
    assert due_from == pd.Timestamp(at(40))
