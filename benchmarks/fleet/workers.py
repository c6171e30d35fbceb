"""How two workers divide the turbines, as their logs tell it, and what is left when one is killed."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import select

from app.alerts.tables import Alert
from app.database.connection import Database
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.monitoring.tables import TurbineDay
from app.vocabulary import STEP
from benchmarks.fleet.live import Fleet
from benchmarks.installation import Process, wait_until
from benchmarks.offshore.report import Row

FAIR_SHARES = (0.4, 0.6)
SAMPLES_AFTER_KILL = 4


def measure_division(fleet: Fleet, logs: Sequence[str]) -> Iterator[Row]:
    scored = [{each for ids in _batches(log) for each in ids} for log in logs]
    shares = [len(own) / fleet.portfolio.turbines for own in scored]
    measured = f"{' and '.join(f'{share:.1%}' for share in shares)}; {len(set.intersection(*scored))} by both"
    is_fair = all(FAIR_SHARES[0] <= share <= FAIR_SHARES[1] for share in shares)
    yield Row("Turbines scored by each worker", measured, "40 to 60 %", is_fair)
    loads = [Counter(re.findall(r"Loaded model (\w+)", log)) for log in logs]
    twice = sum(count > 1 for own in loads for count in own.values())
    measured = f"{twice}, of {' and '.join(f'{len(own):,}' for own in loads)}"
    yield Row("Models that a worker loaded twice", measured, "0", twice == 0 and all(loads))


def measure_kill(fleet: Fleet, victim: Process) -> Iterator[Row]:
    """It dies amid a sample, in the hour in which a tenth of the turbines overheat."""
    batches = len(_batches(victim.output))

    def kill() -> None:
        wait_until(lambda: len(_batches(victim.output)) > batches)
        victim.kill()

    seconds = fleet.push(kill)
    later = [fleet.push() for _ in range(SAMPLES_AFTER_KILL)]
    yield Row(
        "The sample in which one is killed; the slowest after it", f"{seconds:.0f} s; {max(later):.1f} s"
    )


def outcome(database: Database) -> dict[str, Counter[Any]]:
    """What scoring has made of the rows."""
    fields = Alert.turbine_id, Alert.kind, Alert.severity, Alert.raised_at, Alert.ends_at, Alert.summary
    days = TurbineDay.turbine_id, TurbineDay.day, TurbineDay.rows_present, TurbineDay.rows_assessed
    with database.reading() as session:
        return {
            "alerts": Counter(map(tuple, session.execute(select(*fields).where(~Alert.withdrawn)))),
            "scored days": Counter(map(tuple, session.execute(select(*days)))),
        }


def measure_losses(fleet: Fleet, undisturbed: dict[str, Counter[Any]]) -> Iterator[Row]:
    portfolio, database = fleet.portfolio, fleet.service.database
    lost, found, last = 0, outcome(database), fleet.last_stamp()
    with database.reading() as session:
        stamps = [
            portfolio.live_from + number * STEP for number in range((last - portfolio.live_from) // STEP + 1)
        ]
        sent = {(row["turbine"], stamp): row for stamp in stamps for row in portfolio.rows_at(stamp)}
        for turbine in session.scalars(select(Turbine)):
            stored = read_signals(session, turbine, start=portfolio.live_from).reindex(stamps)
            given = [[sent[turbine.name, stamp].get(name, np.nan) for name in stored] for stamp in stamps]
            lost += int((~np.isclose(stored, given, rtol=0, atol=0, equal_nan=True)).any(axis=1).sum())
    yield Row("Rows lost or changed", f"{lost} of {len(stamps) * portfolio.turbines:,}", "0", lost == 0)
    for name, expected in undisturbed.items():
        wrong = (found[name] - expected).total() + (expected - found[name]).total()
        yield Row(
            f"{name.capitalize()} unlike an undisturbed run's",
            f"{wrong} of {expected.total():,}",
            "0",
            not wrong,
        )
    late = sum(raised_at > stamps[-SAMPLES_AFTER_KILL - 1] for _, _, _, raised_at, *_ in found["alerts"])
    yield Row("Alerts raised from the kill on", f"{late}", "some", late > 0)


def _batches(log: str) -> list[list[int]]:
    return [json.loads(ids) for ids in re.findall(r"Scored turbines (\[.*\])", log)]
