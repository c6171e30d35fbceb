"""`uplift` and the power curve on real signals: untouched, and with a change added from a random time on."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from app.database.connection import Database
from app.fleet.farms import get_farm, get_sensor, list_turbines
from app.fleet.store.signals import read_signals, write_signals
from app.ledger.uplift import Uplift, measure_uplift
from app.monitoring.views.power_curves import read_power_curves
from app.times import parse_time
from app.vocabulary import STEP
from benchmarks.production.added_losses import DataSet

_LEAST_SIDE = timedelta(days=60)


@dataclass(frozen=True)
class Trial:
    untouched: Uplift
    error: float  # of the change found, less the untouched result, against the one added


def trials(database: Database, data_set: DataSet, seed: int) -> Iterator[Trial]:
    """At random turbines and times, without end. Each adds or takes 2 to 5 % of the power."""
    chance = np.random.default_rng(seed)
    while True:
        with database.writing() as session:
            farm = get_farm(session, data_set.name)
            turbines, sensor = list_turbines(session, farm), get_sensor(session, farm, data_set.power)
            turbine = turbines[chance.integers(len(turbines))]
            assert turbine.first_stamp and turbine.last_stamp
            first, last = turbine.first_stamp + _LEAST_SIDE, turbine.last_stamp - _LEAST_SIDE
            at = first + int(chance.integers((last - first) // STEP)) * STEP
            added = chance.uniform(0.02, 0.05) * chance.choice([-1, 1])
            untouched = measure_uplift(session, turbine, at)
            real = read_signals(session, turbine, start=at, end=untouched.end, sensors=[sensor])
            write_signals(session, turbine, real.mask(real > 0, real * (1 + added)).round(2), [sensor.slot])
            changed = measure_uplift(session, turbine, at)
            write_signals(session, turbine, real, [sensor.slot])
        yield Trial(untouched, changed.change - untouched.change - added)


def seasons(database: Database, data_set: DataSet, *, density_only: bool) -> list[float]:
    """Return for each turbine by what share of annual energy its winter's curve lies above its summer's."""
    year = parse_time(data_set.end).year - 2
    winter, summer = (
        (parse_time(start), parse_time(end))
        for start, end in ((f"{year}-12-01", f"{year + 1}-03-01"), (f"{year + 1}-06-01", f"{year + 1}-09-01"))
    )
    with database.reading() as session:
        curves = [
            read_power_curves(
                session, each, *winter, max_points=10, compared=summer, density_only=density_only
            )
            for each in list_turbines(session, get_farm(session, data_set.name))
        ]
    return [each.differences["compared"] for each in curves]
