"""A healthy simulated turbine without a status log, and ways to disturb and follow it."""

from datetime import timedelta
from functools import cache

import numpy as np

from app.analysis.fitted_models import FittedModels
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.running import Runner
from app.demo.sensors import sensor_traits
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


def start_runner(trained, **options):
    """With the three detectors that need only the turbine's model. The options are those of `Setup`."""
    setup = Setup(trained.model, trained.columns, sensor_traits(SPEC.sensors), **options)
    return Runner(
        setup, FittedModels(dict.fromkeys(["autoencoder", "sensor_checks", "data_link"]), {}), FIRST
    )


def follow(trained, signals, **options):
    """All findings in the order they were raised, and the trace."""
    runner = start_runner(trained, **options)
    trace = runner.advance(signals[runner.sensors], np.zeros(len(signals), np.uint8))
    return in_order([*trace.ended, *runner.ongoing(runner.position)]), trace


def in_order(findings):
    return sorted(findings, key=lambda finding: (finding.raised, finding.key))
