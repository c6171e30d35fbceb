"""What scoring found on the days of any time zone. It is stored by UTC day, which a local midnight cuts in two."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import zstandard
from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from app.fleet.grid import day_of, first_step_of, step_at
from app.fleet.modes import read_modes
from app.fleet.tables import Turbine
from app.monitoring.days import ROW, unpack_rows
from app.monitoring.tables import TurbineDay
from app.times import midnight
from app.vocabulary import MODE_NUMBERS, STEPS_PER_DAY, Assessment, OperatingMode


@dataclass(frozen=True)
class DayCounts:
    """Numbers of rows, each shaped (turbines, days)."""

    present: np.ndarray
    assessed: np.ndarray
    anomalous: np.ndarray


def count_days(session: Session, ids: Sequence[int], first: date, last: date, zone: str) -> DayCounts:
    """For the turbines with these ids, from `first` to `last`, both included."""
    length = (last - first).days + 1
    edges = np.array([step_at(midnight(first + timedelta(days=day), zone)) for day in range(length + 1)])
    is_cut = bool((edges % STEPS_PER_DAY).any())
    counts = TurbineDay.rows_present, TurbineDay.rows_assessed, TurbineDay.rows_anomalous
    detail = (TurbineDay.threshold, TurbineDay.rows) if is_cut else ()
    query = select(TurbineDay.turbine_id, TurbineDay.day, *counts, *detail).where(
        TurbineDay.turbine_id.in_(ids), TurbineDay.day.between(day_of(edges[0]), day_of(edges[-1] - 1))
    )
    totals = np.zeros((len(ids), length + 2, len(counts)), np.int64)  # with a spare day at each end
    if stored := session.connection().execute(query).all():
        owners, days, *columns = zip(*stored, strict=True)
        places = {turbine_id: place for place, turbine_id in enumerate(ids)}
        turbines = np.array([places[owner] for owner in owners])
        steps = {day: first_step_of(day) for day in set(days)}
        starts = np.array([steps[day] for day in days])
        early, late = (np.searchsorted(edges, step, "right") for step in (starts, starts + STEPS_PER_DAY - 1))
        whole = np.array(columns[: len(counts)]).T
        before = _count_before(edges[early] - starts, *columns[len(counts) :]) if is_cut else whole
        np.add.at(totals, (turbines, early), before)
        np.add.at(totals, (turbines, late), whole - before)
    return DayCounts(*np.moveaxis(totals[:, 1:-1], 2, 0))


def mode_shares(
    session: Session, turbines: Sequence[Turbine], day: date, zone: str, *, until: datetime
) -> list[dict[OperatingMode, float]]:
    """Each turbine's shares of the day up to `until`. The rest is unknown."""
    first, stop = step_at(midnight(day, zone)), step_at(until)
    end = step_at(midnight(day + timedelta(days=1), zone))
    query = select(TurbineDay).where(
        TurbineDay.turbine_id.in_([turbine.id for turbine in turbines]),
        TurbineDay.day.between(day_of(first), day_of(stop - 1)),
    )
    scored = {
        (stored.turbine_id, first_step_of(stored.day)): stored
        for stored in session.scalars(query.options(undefer(TurbineDay.rows)))
    }
    shares = []
    for turbine in turbines:
        rows: Counter[str] = Counter()
        unscored = []
        for origin in range(first_step_of(day_of(first)), stop, STEPS_PER_DAY):
            begin, finish = max(first, origin), min(stop, origin + STEPS_PER_DAY)
            if (stored := scored.get((turbine.id, origin))) is None:
                unscored.append((begin, finish))
            elif first <= origin <= end - STEPS_PER_DAY:
                rows.update(stored.mode_rows)
            else:
                rows.update(_mode_rows(unpack_rows(stored.rows)["mode"][begin - origin : finish - origin]))
        if unscored:  # only the status log can tell
            logged = read_modes(session, turbine, first, stop)
            for begin, finish in unscored:
                rows.update(_mode_rows(logged[begin - first : finish - first]))
        shares.append({mode: min(rows[mode] / (stop - first), 1.0) for mode in OperatingMode if rows[mode]})
    return shares


def _count_before(cuts: np.ndarray, thresholds: Sequence[float], packed: Sequence[bytes]) -> np.ndarray:
    """The present, assessed and anomalous rows among the first `cuts` of each stored day."""
    unpack = zstandard.ZstdDecompressor().decompress  # making one for each day would take most of the time
    rows = np.frombuffer(b"".join(map(unpack, packed)), ROW).reshape(len(packed), STEPS_PER_DAY)
    assessment = rows["assessment"] * (np.arange(STEPS_PER_DAY) < cuts[:, None])
    assessed = assessment == Assessment.ASSESSED.value
    anomalous = assessed & (rows["score"] > np.array(thresholds, np.float32)[:, None])
    return np.stack([np.count_nonzero(flags, axis=1) for flags in (assessment, assessed, anomalous)], axis=1)


def _mode_rows(modes: np.ndarray) -> dict[str, int]:
    counts = np.bincount(modes, minlength=len(MODE_NUMBERS) + 1).tolist()
    return {mode.value: counts[number] for mode, number in MODE_NUMBERS.items()}
