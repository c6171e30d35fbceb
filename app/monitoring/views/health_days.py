"""What scoring found on the days of any time zone. It is stored by UTC day, which a local midnight cuts in two."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache
from itertools import chain, pairwise

import numpy as np
import zstandard
from sqlalchemy import or_, select
from sqlalchemy.orm import Session, undefer

from app.database.id_lists import among
from app.fleet.status_log.modes import read_modes
from app.fleet.tables import Turbine
from app.grid import day_of, first_step_of, step_at
from app.monitoring.scoring.days import ROW, empty_rows, unpack_rows
from app.monitoring.tables import TurbineDay
from app.times import midnight
from app.vocabulary import MODE_NUMBERS, STEPS_PER_DAY, Assessment, OperatingMode


@dataclass(frozen=True)
class DayCounts:
    """Numbers of rows, each shaped (turbines, days)."""

    present: np.ndarray
    assessed: np.ndarray
    anomalous: np.ndarray


@dataclass(frozen=True)
class DayRange:
    """For the turbines with these ids, from `first` to `last`, both included."""

    ids: Sequence[int]
    first: date
    last: date
    zone: str


def count_days(
    session: Session, ids: Sequence[int], first: date, last: date, zone: str, *, enough: int | None = None
) -> DayCounts:
    """With `enough`, a day that surely has that many assessed rows gets lower bounds. That spares most unpacking."""
    return count_ranges(session, [DayRange(ids, first, last, zone)], enough=enough)[0]


def count_ranges(
    session: Session, ranges: Sequence[DayRange], *, enough: int | None = None
) -> list[DayCounts]:
    """`count_days` for several farms, in two queries. No turbine may be in two of the ranges."""
    if not ranges:
        return []
    ids = [turbine_id for each in ranges for turbine_id in each.ids]
    lengths = [(each.last - each.first).days + 1 for each in ranges]
    edges = [
        np.array(
            [step_at(midnight(each.first + timedelta(days=day), each.zone)) for day in range(length + 1)]
        )
        for each, length in zip(ranges, lengths, strict=True)
    ]
    spans: dict[tuple[date, date], list[int]] = defaultdict(list)
    for each, own in zip(ranges, edges, strict=True):
        spans[day_of(own[0]), day_of(own[-1] - 1)] += each.ids
    turbines, starts, whole = _stored_counts(session, ids, spans)
    bounds = np.cumsum([0, *(len(each.ids) for each in ranges)]).tolist()
    early, late, cuts = np.zeros((3, len(starts)), np.int64)
    for own, (low, high) in zip(edges, pairwise(bounds), strict=True):
        part = (low <= turbines) & (turbines < high)
        early[part] = np.searchsorted(own, starts[part], "right")
        late[part] = np.searchsorted(own, starts[part] + STEPS_PER_DAY - 1, "right")
        cuts[part] = np.minimum(own[early[part]] - starts[part], STEPS_PER_DAY)
    cuts = cuts[:, None]
    # The least that can lie on each side of the cut. Where the two add up to the whole, they are exact.
    before, after = np.maximum(whole - (STEPS_PER_DAY - cuts), 0), np.maximum(whole - cuts, 0)

    def totals() -> np.ndarray:
        sums = np.zeros((len(ids), max(lengths) + 2, 3), np.int64)  # with a spare day at each end
        np.add.at(sums, (turbines, early), before)
        np.add.at(sums, (turbines, late), after)
        return np.moveaxis(sums, 2, 0)

    unsure = (before + after < whole).any(axis=1)
    if enough is not None:
        days = np.arange(max(lengths) + 2)
        asked = (days > 0) & (days <= np.repeat(lengths, np.diff(bounds))[:, None])
        short = asked & (totals()[1] < enough)
        unsure &= short[turbines, early] | short[turbines, late]
    if unsure.any():
        owners = np.array(ids)[turbines[unsure]]
        before[unsure], after[unsure] = _cut_counts(session, owners, starts[unsure], cuts[unsure])
    sums = totals()
    return [
        DayCounts(*sums[:, low:high, 1 : length + 1])
        for (low, high), length in zip(pairwise(bounds), lengths, strict=True)
    ]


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


def _stored_counts(
    session: Session, ids: Sequence[int], spans: Mapping[tuple[date, date], list[int]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each stored day: its turbine's place in `ids`, its first step, and its three counts."""
    counts = TurbineDay.rows_present, TurbineDay.rows_assessed, TurbineDay.rows_anomalous
    query = select(TurbineDay.turbine_id, TurbineDay.day, *counts).where(
        or_(
            *(
                among(TurbineDay.turbine_id, some) & TurbineDay.day.between(*span)
                for span, some in spans.items()
            )
        )
    )
    places, start_of = {turbine_id: place for place, turbine_id in enumerate(ids)}, cache(first_step_of)
    found = (
        (places[turbine_id], start_of(day), present, assessed, anomalous)
        for turbine_id, day, present, assessed, anomalous in session.connection().execute(query).all()
    )
    table = np.fromiter(chain.from_iterable(found), np.int64).reshape(-1, 5)
    return table[:, 0], table[:, 1], table[:, 2:]


def _cut_counts(
    session: Session, owners: np.ndarray, starts: np.ndarray, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The three counts before and after the cut of each stored day."""
    days = list(map(cache(day_of), starts.tolist()))
    places = {key: place for place, key in enumerate(zip(owners.tolist(), days, strict=True))}
    # Days that are wanted of only some of the turbines come for all, which costs less than naming each pair.
    query = select(TurbineDay.turbine_id, TurbineDay.day, TurbineDay.threshold, TurbineDay.rows).where(
        among(TurbineDay.turbine_id, set(owners.tolist())), TurbineDay.day.in_(set(days))
    )
    # A day that rescoring has taken away in the meantime stays empty.
    packed = [empty_rows(STEPS_PER_DAY).tobytes()] * len(starts)
    thresholds = np.zeros((len(starts), 1), np.float32)
    unpack = zstandard.ZstdDecompressor().decompress  # making one for each day would take most of the time
    for turbine_id, day, threshold, data in (
        session.connection().execute(query.execution_options(blobs=True)).all()
    ):
        if (place := places.get((turbine_id, day))) is not None:
            packed[place], thresholds[place] = unpack(data), threshold
    rows = np.frombuffer(b"".join(packed), ROW).reshape(-1, STEPS_PER_DAY)
    assessed = rows["assessment"] == Assessment.ASSESSED.value
    flags = np.stack([rows["assessment"] > 0, assessed, assessed & (rows["score"] > thresholds)])
    is_before = np.arange(STEPS_PER_DAY) < cuts
    return (flags & is_before).sum(axis=2).T, (flags & ~is_before).sum(axis=2).T


def _mode_rows(modes: np.ndarray) -> dict[str, int]:
    counts = np.bincount(modes, minlength=len(MODE_NUMBERS) + 1).tolist()
    return {mode.value: counts[number] for mode, number in MODE_NUMBERS.items()}
