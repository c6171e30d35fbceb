"""The comparison of turbines with their peers, in memory."""

from datetime import UTC, datetime
from functools import cache

import pandas as pd
import pytest

import rotorwatch
from app.analysis.peers.choosing import choose_reference
from app.analysis.peers.levels import two_builds
from app.analysis.peers.results import Departure
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.errors import NotEnoughDataError

pytestmark = pytest.mark.filterwarnings("ignore:.*Stamps were taken")
SPEC = FarmSpec(turbines=5, days=120, seed=3)
BEARING = "gearbox_bearing_temperature"


@cache
def _simulated(name):
    return simulate_turbine(SPEC, SPEC.turbine_names.index(name)).signals


def farm():
    return {name: _simulated(name).copy() for name in SPEC.turbine_names}


def test_a_sound_farm_lists_little_and_nothing_grave():
    found = rotorwatch.peers(farm())
    assert len(found) <= 1
    assert not found.grave.any()


@pytest.mark.parametrize(
    ("kind", "sensors", "added", "size"),
    [
        ("heat", [BEARING], lambda values: values + 12, 12),
        ("power_curve", ["active_power"], lambda values: values.where(values > 1950, values * 0.92), -8),
        ("yaw", ["yaw_error"], lambda values: values - 10, -10),
        ("pitch", ["pitch_angle"], lambda values: values + 2.5, 2.5),
        ("north", ["nacelle_direction", "wind_direction"], lambda values: (values + 170) % 360, 170),
    ],
)
def test_a_fault_that_was_always_there_is_listed_with_its_kind_and_size(kind, sensors, added, size):
    turbines = farm()
    turbines["WT02"][sensors] = added(turbines["WT02"][sensors])
    (found,) = rotorwatch.peers(turbines).query("turbine == 'WT02'").itertuples()
    assert (found.turbine, found.kind, found.sensor, found.standing) == ("WT02", kind, sensors[0], True)
    assert found.size == pytest.approx(size, rel=0.3)


def test_a_power_curve_that_rests_on_a_high_anemometer_is_doubted():
    turbines = farm()
    turbines["WT02"]["wind_speed"] *= 1.06
    found = rotorwatch.peers(turbines).set_index("sensor")
    assert "may be the cause" in found.doubt["active_power"]
    assert not found.grave["active_power"]
    assert 3 < found["size"]["wind_speed"] < 9  # its place has a wind of its own


def test_two_turbines_are_too_few_to_tell():
    with pytest.raises(NotEnoughDataError, match="too few peers"):
        rotorwatch.peers({name: _simulated(name) for name in ("WT01", "WT02")})


def test_one_odd_turbine_is_no_build():
    assert two_builds(pd.Series([0, 1, 15, 16], list("abcd")), 7) == [["a", "b"], ["c", "d"]]
    assert two_builds(pd.Series([0, 1, 2, 16], list("abcd")), 7) == []


def test_a_reference_leaves_out_a_departure_with_its_lead_in_and_the_last_weeks():
    def on(month, day):
        return datetime(2020, month, day, tzinfo=UTC)

    hot = Departure(
        turbine="A",
        sensor="x",
        start=on(5, 15),
        end=on(7, 1),
        size=9,
        unit="°C",
        level=2,
        is_harmful=True,
        reason="",
    )
    periods, left_out = choose_reference((on(1, 1), on(12, 31)), [hot])
    assert periods == [(on(1, 1), on(5, 1)), (on(7, 1), on(11, 16))]
    assert left_out == [hot]


def test_la_haute_borne_lists_the_step_of_a_north_reference(real_data):
    found = rotorwatch.peers(rotorwatch.read(next(real_data.glob("la-haute-borne/*-data-*"))))
    (step,) = found[(found.turbine == "R80790") & (found.kind == "north")].itertuples()
    assert (step.since.year, step.since.month, step.standing) == (2015, 6, False)
