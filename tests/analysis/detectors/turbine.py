"""A healthy simulated turbine without a status log, and ways to disturb and follow it."""

from datetime import timedelta
from functools import cache

import numpy as np

from app.analysis.detectors.tracker import Tracker
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.grid import step_at
from app.vocabulary import SensorRole

SPEC = FarmSpec(turbines=1, days=200, training_days=150)
PRIMARY = {
    SensorRole.POWER: "active_power",
    SensorRole.WIND_SPEED: "wind_speed",
    SensorRole.PITCH: "pitch_angle",
    SensorRole.AMBIENT_TEMPERATURE: "ambient_temperature",
}
BEARING = "generator_rear_bearing_temperature"
TRANSFORMER = "transformer_temperature"
FIRST = step_at(SPEC.train_until)


@cache
def history():
    return simulate_turbine(SPEC, 0).signals


def later():
    return history()[SPEC.train_until :].copy()


def days(first, last=50):
    """The rows from the start of one day after training up to the start of another."""
    return slice(
        SPEC.train_until + timedelta(days=first), SPEC.train_until + timedelta(days=last, minutes=-10)
    )


def day_of(step):
    return (step - FIRST) / 144


def follow(trained, signals, **options):
    """All episodes in the order they were raised, and the trace."""
    tracker = Tracker(trained.model, FIRST, **options)
    trace = tracker.advance(signals[trained.columns], np.zeros(len(signals), np.uint8))
    return in_order([*trace.ended, *tracker.open_episodes(tracker.position)]), trace


def in_order(episodes):
    return sorted(episodes, key=lambda episode: (episode.raised, episode.name))


def names(trained, episode):
    return [trained.columns[sensor] for sensor in episode.sensors]


def deviation(trained, episode):
    shift = episode.evidence.shifts[0]
    return shift.bias * trained.model.scaling.spread[shift.sensor]
