from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from app.demo.simulation import simulate_turbine
from app.demo.site import wake_deficit
from app.demo.spec import FarmSpec, Fault, FaultKind, demo_spec
from app.demo.status_codes import RANDOM_FAULT, TRIPS
from app.errors import InvalidInputError

SPEC = FarmSpec()
ONSET = SPEC.train_until + timedelta(days=5)


@pytest.fixture(scope="module")
def healthy():
    return simulate_turbine(SPEC, 0)


def with_fault(kind, **options):
    fault = Fault.usual(kind, turbine="WT01", starts_at=ONSET, **options)
    return simulate_turbine(replace(SPEC, faults=(fault,)), 0).signals


def rows_of(turbine, code):
    events = turbine.events[turbine.events.code == code]
    spans = zip(events.starts_at.dt.floor("10min"), events.ends_at - timedelta(seconds=1), strict=True)
    return [turbine.signals[start:end] for start, end in spans]


def test_the_same_seed_gives_the_same_turbine_and_another_seed_another(healthy):
    pd.testing.assert_frame_equal(simulate_turbine(SPEC, 0).signals, healthy.signals)
    assert not simulate_turbine(replace(SPEC, seed=1), 0).signals.equals(healthy.signals)


def test_power_follows_a_curve_that_keeps_under_the_betz_limit(healthy):
    signals = healthy.signals[healthy.modes == "producing"]
    curve = signals.active_power.groupby(signals.wind_speed.round()).median()
    wind_power_kw = 0.5e-3 * 1.225 * np.pi * 45**2 * curve.index**3
    assert curve.loc[:13].is_monotonic_increasing
    assert (curve < 0.593 * wind_power_kw).all()
    assert curve[16] == pytest.approx(2000, rel=0.02)
    assert 0.25 < healthy.signals.active_power.mean() / 2000 < 0.5


def test_the_transformer_warms_up_an_hour_or_more_after_the_load(healthy):
    heat = healthy.signals.transformer_temperature - healthy.signals.ambient_temperature
    assert np.argmax([heat.corr(healthy.signals.active_power.shift(rows)) for rows in range(30)]) >= 6


def test_no_reading_is_missing(healthy):
    assert np.isfinite(healthy.signals).all(axis=None)


def test_turbines_share_the_weather_and_its_seasons(healthy):
    assert healthy.signals.wind_speed.corr(simulate_turbine(SPEC, 5).signals.wind_speed) > 0.9
    ambient = healthy.signals.ambient_temperature
    assert ambient["2025-07"].mean() > ambient["2025-03"].mean() + 6


def test_a_turbine_loses_wind_only_behind_its_neighbour():
    places = np.array([[0.0, 0.0], [450.0, 0.0]])
    from_west, from_east, from_north = wake_deficit(places, 1, np.array([270.0, 90, 0]), np.full(3, 8.0))
    assert 0.1 < from_west < 0.4
    assert max(from_east, from_north) < 0.001


def test_a_stopped_turbine_makes_no_power(healthy):
    stopped = ~healthy.modes.isin(["producing", "curtailed"])
    assert {"ready", "fault", "maintenance", "grid_outage"} == set(healthy.modes[stopped])
    assert healthy.signals.active_power[stopped].max() <= 0


def test_a_bearing_heats_slowly_and_nothing_else_changes(healthy):
    change = with_fault(FaultKind.BEARING_HEATING) - healthy.signals
    heat = change.pop("generator_rear_bearing_temperature")[healthy.modes == "producing"]
    assert (change == 0).all(axis=None)
    assert (heat[:ONSET] == 0).all()
    assert heat[ONSET : ONSET + timedelta(days=3)].max() < 2
    assert heat.tail(500).median() == pytest.approx(16, abs=0.3)


def test_a_broken_anemometer_reads_one_value_while_the_turbine_runs_on(healthy):
    signals = with_fault(FaultKind.BROKEN_ANEMOMETER)
    assert signals.wind_speed[ONSET:].nunique() == 1
    assert signals.active_power.equals(healthy.signals.active_power)


def test_a_leak_lowers_the_coolant_pressure_and_warms_the_coolant(healthy):
    change = (with_fault(FaultKind.COOLANT_LEAK) - healthy.signals).tail(1000).mean()
    assert change.coolant_pressure == pytest.approx(-0.9, abs=0.05)
    assert change.coolant_temperature > 0


def test_yaw_misalignment_costs_the_square_of_its_cosine(healthy):
    signals, before = with_fault(FaultKind.YAW_MISALIGNMENT)[ONSET:], healthy.signals[ONSET:]
    partial_load = before.active_power.between(500, 1100)
    assert signals.yaw_error.mean() == pytest.approx(14, abs=0.5)
    assert (signals.active_power / before.active_power)[partial_load].median() == pytest.approx(
        0.94, abs=0.01
    )


@pytest.mark.parametrize("trip", TRIPS, ids=lambda trip: trip.sensor)
def test_each_trip_has_many_episodes_that_show_on_its_sensor(healthy, trip):
    episodes = rows_of(healthy, trip.status.code)
    usual = healthy.signals[trip.sensor]
    assert len(episodes) >= 8
    for rows in episodes:
        assert not usual.quantile(0.03) < rows[trip.sensor].mean() < usual.quantile(0.97)


def test_the_random_code_fires_during_ordinary_production(healthy):
    episodes = rows_of(healthy, RANDOM_FAULT.code)
    assert len(episodes) >= 8
    assert (healthy.modes[pd.concat(episodes).index] == "producing").mean() > 0.85


def test_a_turbine_of_the_largest_farm_has_250_varying_sensors_of_313():
    signals = simulate_turbine(FarmSpec(turbines=80, sensors=313, days=30), 79).signals
    assert signals.shape == (30 * 144, 313)
    assert (signals.nunique() > 1).sum() == 250
    assert np.isfinite(signals).all(axis=None)


def test_the_demo_has_seven_faults_on_seven_turbines():
    assert len({fault.turbine for fault in demo_spec().faults}) == 7


def test_the_demo_ends_with_its_healthy_turbines_at_work():
    spec = demo_spec()
    healthy = next(
        n for n, name in enumerate(spec.turbine_names) if all(f.turbine != name for f in spec.faults)
    )
    assert simulate_turbine(spec, healthy).signals["active_power"].iloc[-1] > 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": 3}, "at least 40 sensors"),
        ({"start": datetime(2025, 1, 1)}, "time zone"),
        ({"faults": (Fault.usual(FaultKind.COOLANT_LEAK, turbine="WT99", starts_at=ONSET),)}, "no turbine"),
        (
            {"faults": (Fault.usual(FaultKind.COOLANT_LEAK, turbine="WT01", starts_at=SPEC.stamps[1]),)},
            "training",
        ),
    ],
)
def test_an_impossible_farm_is_refused(options, message):
    with pytest.raises(InvalidInputError, match=message):
        FarmSpec(**options)
