import io

import numpy as np
import pandas as pd
import pytest

from app.fleet.farms import get_farm
from tests.fleet.samples import at, signals

API = "/api/v1/farms/north"


def exported(client, query="", turbine="A"):
    return pd.read_csv(io.StringIO(client.get(f"{API}/turbines/{turbine}/export?{query}").text), index_col=0)


def compute(client, name, formula):
    return client.post(f"{API}/virtual-sensors", json={"name": name, "formula": formula})


def test_a_computed_signal_follows_new_corrected_reverted_and_deleted_rows(site, client):
    def gaps():
        table = exported(client)
        np.testing.assert_array_equal(table["Twice"], 2 * table["The gap"])
        return table["The gap"].fillna(-1).tolist()

    site.load(signals(bearing_1_temp=[50, 60, 70], bearing_2_temp=[45, None, 50]))
    assert compute(client, "The gap", "bearing_1_temp - bearing_2_temp").json()["unit"] == "°C"
    assert compute(client, "Twice", '2 * "the gap"').json()["unit"] == ""
    for name in ("bearing_1_temp", "bearing_2_temp"):
        client.patch(f"{API}/sensors/{name}", json={"unit": "°F"})
    assert client.get(f"{API}/virtual-sensors").json()[0]["unit"] == "°F"
    assert gaps() == [5, -1, 20]
    client.post(
        f"{API}/rows", json=[{"turbine": "A", "timestamp": at(30), "bearing_1_temp": 9, "bearing_2_temp": 1}]
    )
    report = site.load(signals(bearing_2_temp=[40, 40], **{"The gap": [99, 99]}))
    assert any("computed signal" in note for note in report.notes)
    assert gaps() == [10, 20, 20, 8]
    assert client.post(f"{API}/imports/{report.import_id}/revert").status_code == 200
    assert gaps() == [5, -1, 20, 8]
    site.load(signals("B", bearing_1_temp=[3], bearing_2_temp=[1]), new_turbines=True)
    assert exported(client, turbine="B")["Twice"].tolist() == [4]

    assert "uses The gap" in client.delete(f"{API}/virtual-sensors/the gap").json()["detail"]
    for name in ("Twice", "The gap"):
        assert client.delete(f"{API}/virtual-sensors/{name}").status_code == 204
    site.load(signals(first=3, later=[7]))
    assert exported(client).count().to_dict() == {"bearing_1_temp": 4, "bearing_2_temp": 3, "later": 1}


def test_a_computed_signal_takes_no_other_name_and_never_becomes_the_power(site, client):
    site.load(signals(a=[1, 2]))
    assert [compute(client, name, "a + 1").status_code for name in ("A", "timestamp")] == [409, 409]
    assert "At character 5" in compute(client, "b", "a + b").json()["detail"]
    compute(client, "active_power", "a + 1")
    assert client.patch(f"{API}/sensors/active_power", json={"reset": True}).json()["role"] == "measurement"


def test_the_makers_limits_are_kept_and_drawn(site, client):
    site.load(signals(oil=[50, 60]))
    client.patch(f"{API}/sensors/oil", json={"alarm_limit": 75, "trip_limit": 80})
    sensor = client.patch(f"{API}/sensors/oil", json={"trip_limit": None, "unit": "°C"}).json()
    assert (sensor["alarm_limit"], sensor["trip_limit"]) == (75, None)
    [line] = client.get("/farms/1/explorer/figure?sensor=oil").json()["layout"]["shapes"]
    assert (line["y0"], line["label"]["text"]) == (75, "Alarm limit, 75\u00a0°C")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata"])
def test_hourly_and_daily_means_are_those_of_pandas_in_the_farms_zone(site, client, zone):
    oil = np.random.default_rng(0).normal(60, 5, 144 * 35).round(1)
    oil[100:130] = np.nan
    site.load(signals(oil=oil, wind_direction=np.resize([350, 20], len(oil))))
    client.patch(f"{API}/sensors/wind_direction", json={"role": "direction"})
    with site.database.writing() as session:
        get_farm(session, "north").timezone = zone
    rows = pd.Series(oil, pd.date_range(at(0), periods=len(oil), freq="10min").tz_convert(zone))
    for every, rule in (("hour", "h"), ("day", "D")):
        expected, table = rows.resample(rule).mean(), exported(client, f"every={every}")
        assert list(pd.to_datetime(table.index)) == list(expected.index)
        np.testing.assert_allclose(table["oil"], expected)
        np.testing.assert_allclose(table["wind_direction"][1:-1], 5)
        [series] = client.get(f"{API}/signals?sensor=oil&start={at(0)}&every={every}").json()["series"]
        np.testing.assert_allclose(np.array(series["values"], float), expected)
