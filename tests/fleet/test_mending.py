import numpy as np
import pytest

from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import farm_now, get_sensor, list_turbines
from app.fleet.sensor_breaks import farm_breaks
from app.fleet.tables import Sensor, StatusEvent
from app.imports import mending
from app.times import parse_time
from tests.fleet.samples import at, signals, states

WIND = np.round(8 + 3 * np.sin(np.arange(300) / 9), 1)
POWER = np.round(WIND**3 * 1.4, 1)
OIL = np.round(40 + WIND, 1)


def with_units(text, units):
    header, rest = text.split("\n", 1)
    return f"{header}\n,,{units}\n{rest}"


def convert(site, change):
    with site.open() as (session, farm):
        sensor, turbines = get_sensor(session, farm, change.sensor), list_turbines(session, farm)
        return mending.convert_sensor(session, farm, sensor, turbines, unit=change.unit, start=change.since)


def breaks(site):
    with site.open() as (session, farm):
        return farm_breaks(session, farm)


def test_a_declared_unit_is_converted_and_history_keeps_its_own(site):
    site.load(signals(power=[1498], oil_temp=[50], oil_temp_std=[2]))
    report = site.load(
        with_units(signals(first=1, power=[1_499_100], oil_temp=[324.25], oil_temp_std=[3]), "W,K,K")
    )
    assert site.values() == {"power": [1498, 1499.1], "oil_temp": [50, 51.1], "oil_temp_std": [2, 3]}
    assert [sensor.unit for sensor in site.rows(Sensor)] == ["kW", "°C", "°C"]
    assert "power is in W here, and was converted to kW" in report.notes[0]
    with pytest.raises(InvalidInputError, match="measures something else"):
        site.load(with_units(signals(first=2, power=[5], oil_temp=[5], oil_temp_std=[3]), "kvar,K,K"))


@pytest.mark.parametrize(
    ("sensor", "unit", "scale", "offset"),
    [("power", "W", 1000, 0), ("power", "MW", 0.001, 0), ("oil_temp", "K", 1, 273.15)],
)
def test_a_jump_is_named_and_converting_mends_stored_and_later_values(site, sensor, unit, scale, offset):
    true = {"wind_speed": WIND, "power": POWER, "oil_temp": OIL}

    def part(rows, changed=True):
        columns = {name: values[rows] for name, values in true.items()}
        return signals(
            first=rows.start, **columns | ({sensor: columns[sensor] * scale + offset} if changed else {})
        )

    assert site.load(part(slice(0, 150), changed=False)).sensor_changes == ()
    report = site.load(part(slice(150, 298)))
    (change,) = report.sensor_changes
    assert (change.sensor, change.unit, change.since) == (sensor, unit, parse_time(at(1500)))
    assert f"seems to come in {unit}" in report.notes[0]
    assert breaks(site) == [change]
    convert(site, change)
    with pytest.raises(ConflictError, match="already"):
        convert(site, change)
    site.load(part(slice(298, 300)))
    assert (site.values()[sensor], breaks(site)) == (true[sensor].tolist(), [])


def test_one_pushed_row_shows_a_jump_but_a_calm_or_a_gale_does_not(site):
    site.load(signals(wind_speed=[2] * 20, power=[3.0] * 20))
    row = {"turbine": "A", "wind_speed": 12}
    assert site.push(row | {"timestamp": at(200), "power": 2000}).sensor_changes == ()
    assert site.push(row | {"timestamp": at(210), "power": 1.5, "wind_speed": 2}).sensor_changes == ()
    assert site.push(row | {"timestamp": at(220), "power": -4}).sensor_changes == ()
    assert [each.unit for each in site.push(row | {"timestamp": at(230), "power": 1.9e6}).sensor_changes] == [
        "W"
    ]


def test_a_column_that_takes_over_is_named_and_can_be_joined(each_site):
    each_site.load(signals(oil_temp=OIL[:150], power=POWER[:150]))
    renamed = {
        "Oil temperature": OIL[150:299],
        "Active power (MW)": POWER[150:299] / 1000,
        "vibration": OIL[150:299] / 90,
    }
    changes = each_site.load(signals(first=150, **renamed)).sensor_changes
    assert {each.sensor: each.successor for each in changes} == {
        "oil_temp": "Oil temperature",
        "power": "Active power (MW)",
    }
    with each_site.open() as (session, farm):
        for each in changes:
            mending.join_sensors(
                session,
                farm,
                get_sensor(session, farm, each.successor),
                into=get_sensor(session, farm, each.sensor),
            )
    each_site.push(
        {
            "turbine": "A",
            "timestamp": at(2990),
            "Oil temperature": OIL[299],
            "Active power (MW)": POWER[299] / 1000,
        }
    )
    values = each_site.values()
    assert (list(values), values["oil_temp"], values["power"]) == (
        ["oil_temp", "power", "vibration"],
        OIL.tolist(),
        POWER.tolist(),
    )


def test_deleting_a_span_gives_a_farm_its_present_back(each_site):
    years = 60 * 24 * 365 * 40
    each_site.load(
        signals(x=[1, 2, 3]),
        signals(first=years // 10, x=[9]),
        states((0, "0 : 0", "Run"), (years, "9 : 1", "Stop")),
        any_time=True,
    )
    with each_site.open() as (session, farm):
        deleted = mending.delete_span(
            session, farm, list_turbines(session, farm), start=parse_time(at(20)), end=None
        )
        assert farm_now(session, farm) == parse_time(at(20))
    assert (deleted.values, deleted.events, each_site.values()) == (2, 1, {"x": [1, 2]})
    assert [(event.code, event.ends_at) for event in each_site.rows(StatusEvent)] == [("0 : 0", None)]
    with pytest.raises(ConflictError, match="mended"):
        each_site.revert()
