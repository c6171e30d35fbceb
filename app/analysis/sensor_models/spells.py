"""Follow the verdicts of trailing windows through time, to say since when a sensor has been flagged."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from app.analysis.sensor_models.blame import Suspect, Verdict, judge_window
from app.analysis.sensor_models.divergence import Divergence
from app.analysis.sensor_models.learning import WINDOW_ROWS
from app.vocabulary import STEP

_STRIDE_ROWS = WINDOW_ROWS // 2
GRACE_ROWS = 6 * WINDOW_ROWS  # three producing days


@dataclass(frozen=True)
class Spell:
    """A stretch in which a sensor was flagged, with no lull of three producing days."""

    since: datetime  # the start of the first window that flagged it
    raised_at: datetime  # the end of that window
    latest_from: datetime  # the start of the last
    until: datetime  # and its end
    ongoing: bool
    windows: int
    latest: Suspect


def judge_windows(
    divergence: Divergence, *, sensitivity: float = 1.0, published: bool = False
) -> Iterator[tuple[Divergence, Verdict]]:
    """Windows of twelve producing hours, every six, the last of which ends with the data."""
    count = len(divergence.stamps)
    for stop in [*range(WINDOW_ROWS, count, _STRIDE_ROWS), count] if count else []:
        window = divergence.columns(slice(max(stop - WINDOW_ROWS, 0), stop))
        yield window, judge_window(window, sensitivity=sensitivity, published=published)


def find_spells(divergence: Divergence, *, sensitivity: float = 1.0, published: bool = False) -> list[Spell]:
    """All spells, in the order in which they were raised."""
    spells: list[Spell] = []
    open_spells: dict[str, tuple[int, int]] = {}  # sensor -> its place in `spells`, and its last window
    for number, (window, verdict) in enumerate(
        judge_windows(divergence, sensitivity=sensitivity, published=published)
    ):
        start, end = window.stamps[0], window.stamps[-1] + STEP
        for suspect in verdict.flagged:
            place, _ = open_spells.get(suspect.sensor, (len(spells), 0))
            if place == len(spells):
                spells.append(Spell(start, end, start, end, True, 0, suspect))
            spells[place] = replace(
                spells[place], latest_from=start, until=end, windows=spells[place].windows + 1, latest=suspect
            )
            open_spells[suspect.sensor] = place, number
        for sensor, (place, last) in list(open_spells.items()):
            if (number - last) * _STRIDE_ROWS >= GRACE_ROWS:
                spells[place] = replace(spells[place], ongoing=False)
                del open_spells[sensor]
    return spells


def follow_back(first_row: int, first_flagged: Callable[[range], int | None]) -> int:
    """Where a spell begins whose earliest known window starts at `first_row`, which counts from the known rows.

    `first_flagged` judges the windows that start at some rows before those. A spell bridges any lull shorter than
    the grace, so the furthest window within that is tried first, and most are never judged.
    """
    untried = 0
    while True:
        reach = range(first_row - GRACE_ROWS, untried, _STRIDE_ROWS)
        earlier = first_flagged(reach[:1])
        if earlier is None and (earlier := first_flagged(reach[1:])) is None:
            return first_row
        first_row, untried = earlier, reach.start
