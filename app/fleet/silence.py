"""The time against which a turbine's silence is measured.

The farm's newest stamp will not do. It may be wrong, or come from the first turbine to send its batch of some
hours, while the others are about to send theirs. So a batch confirms the time at which it began, and its end counts
only when the next batch follows.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.fleet.tables import Farm, Turbine
from app.grid import time_of
from app.times import wall_clock
from app.vocabulary import STEP

PROMPT = timedelta(hours=1)  # so much of a batch counts at once
_EXPORT = timedelta(days=1)  # a longer batch is history, and counts whole
_LEAP = timedelta(hours=6)  # a single row so far ahead may have a wrong stamp
_LONGEST_HABIT = timedelta(hours=12)  # a longer batch does not mean that the next will take as long
_NEVER = time_of(0)

BATCH_COLUMNS = (Turbine.last_stamp, Turbine.batch_from, Turbine.batch_until, Turbine.confirmed_until)


def note_batch(turbine: Turbine, start: datetime, end: datetime) -> None:
    """Take in that rows from `start` to `end` have come. Call it before `last_stamp` is moved."""
    confirmed, reached = confirmed_end(turbine), _within_data(turbine, turbine.batch_until)
    if end <= confirmed or end == reached:  # a correction, or further sensors
        return
    before = reached if end > reached else confirmed  # or else the last batch had a wrong stamp
    start = max(start, before)
    if end - start > _EXPORT:
        confirmed = end
    elif end - start > STEP or start - before < _LEAP:
        confirmed = min(end, before + PROMPT)
    turbine.batch_from, turbine.batch_until, turbine.confirmed_until = start, end, confirmed


def silence_times(turbines: Iterable[Any], *, live: bool) -> dict[int, datetime]:
    """Return, by id, the time by which each of a farm's turbines should have sent its rows.

    `turbines` are all of the farm's, or rows with `id` and the `BATCH_COLUMNS`. Those without signals are left out.
    """
    turbines = [each for each in turbines if each.last_stamp]
    if not turbines:
        return {}
    newest = wall_clock() if live else max(each.last_stamp for each in turbines) + STEP
    confirmed = newest if live else max(map(confirmed_end, turbines))
    return {
        each.id: max(each.last_stamp + STEP, min(confirmed, newest - _usual_delay(each))) for each in turbines
    }


def read_silence_times(session: Session, farm: Farm) -> dict[int, datetime]:
    return silence_times(
        session.execute(select(Turbine.id, *BATCH_COLUMNS).filter_by(farm_id=farm.id)), live=farm.live
    )


def reported_until(turbines: Iterable[Any]) -> datetime | None:
    """Where a farm's latest batches end. A single row far ahead counts only once most turbines have sent one."""
    turbines = [each for each in turbines if each.last_stamp]
    leaping = [each for each in turbines if _has_leapt(each)]
    doubted = leaping if 2 * len(leaping) <= len(turbines) else []
    ends = (
        confirmed_end(each) if each in doubted else _within_data(each, each.batch_until) for each in turbines
    )
    return max(ends, default=None)


def _has_leapt(turbine: Turbine) -> bool:
    """Whether its last batch was one row, long after those before."""
    return (
        turbine.batch_from is not None
        and confirmed_end(turbine) < turbine.batch_from
        and (turbine.batch_until == turbine.batch_from + STEP)
    )


def _usual_delay(turbine: Turbine) -> timedelta:
    """A turbine that sent six hours at once is expected to take about as long for its next batch."""
    if turbine.batch_from is None or turbine.batch_until is None:
        return timedelta()
    length = turbine.batch_until - turbine.batch_from
    return length - PROMPT if PROMPT < length <= _LONGEST_HABIT else timedelta()


def confirmed_end(turbine: Turbine) -> datetime:
    """How far its rows prove that the farm's time has come."""
    return _within_data(turbine, turbine.confirmed_until)


def _within_data(turbine: Turbine, moment: datetime | None) -> datetime:
    """Rows may have been deleted since. None stands for rows that an earlier release stored."""
    end = turbine.last_stamp + STEP if turbine.last_stamp else _NEVER
    return min(moment or end, end)
