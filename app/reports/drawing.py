"""Where the bars of the waterfall and of the timeline lie, in percent of the width.

The page and the printed report draw both with the same plain HTML, which needs no script.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from app.analysis.production.availability import Figures
from app.ledger.months import month_of, months_after
from app.reports.stops import CATEGORY_LABELS, Stop
from app.times import local_day, midnight
from app.vocabulary import LossCategory

MAX_MARKS = 1500
_MOST_TICKS = 7


@dataclass(frozen=True)
class Step:
    label: str
    category: LossCategory | None
    mwh: float
    share: float | None  # of the potential
    left: float
    width: float


@dataclass(frozen=True)
class Waterfall:
    floor_mwh: float  # where the axis begins: beside a whole bar of potential, a loss would be a hair
    steps: list[Step]


@dataclass(frozen=True)
class Timeline:
    lanes: dict[str, list[tuple[Stop, float, float]]]  # by turbine: each stop with its left and width
    ticks: list[tuple[str, float]]
    categories: list[LossCategory]
    unknown: frozenset[str] = frozenset()  # turbines without any known time, whose empty lane is no good news


def waterfall(total: Figures) -> Waterfall:
    potential, produced = total.potential_mwh, total.produced_mwh
    floor = max(float(int(produced - total.total_lost_mwh / 2)), 0) if total.total_lost_mwh else 0
    scale = 100 / (potential - floor) if potential > floor else 0

    def step(label: str, category: LossCategory | None, mwh: float, low: float, high: float) -> Step:
        low, high = max(low, floor), max(high, floor)
        share = mwh / potential if potential > 0 else None
        return Step(label, category, mwh, share, (low - floor) * scale, (high - low) * scale)

    steps, level = [step("Potential", None, potential, floor, potential)], potential
    for category, lost in sorted(total.lost_mwh.items(), key=lambda item: -item[1]):
        if lost > 0:
            steps.append(step(CATEGORY_LABELS[category], category, lost, level - lost, level))
            level -= lost
    return Waterfall(floor, [*steps, step("Produced", None, produced, floor, produced)])


def timeline(
    turbines: Iterable[str],
    stops: Sequence[Stop],
    start: datetime,
    end: datetime,
    zone: str,
    *,
    unknown: Iterable[str] = (),
) -> Timeline:
    def place(moment: datetime) -> float:
        return min(max(100 * ((moment - start) / (end - start)), 0), 100)

    lanes: dict[str, list[tuple[Stop, float, float]]] = {name: [] for name in turbines}
    for stop in reversed(stops[:MAX_MARKS]):  # the greatest last, and so on top
        lanes[stop.turbine].append((stop, place(stop.starts_at), place(stop.ends_at) - place(stop.starts_at)))
    ticks = [(label, place(moment)) for label, moment in _ticks(start, end, zone) if moment >= start]
    shown = {stop.category for stop in stops[:MAX_MARKS]}
    return Timeline(
        lanes,
        [tick for tick in ticks if tick[1] < 92],
        [each for each in LossCategory if each in shown],
        frozenset(unknown),
    )


def _ticks(start: datetime, end: datetime, zone: str) -> list[tuple[str, datetime]]:
    days = (end - start).days + 1
    if days <= 92:
        first, apart = local_day(start, zone), -(-days // _MOST_TICKS)
        dates = [first + timedelta(days=offset) for offset in range(0, days + 1, apart)]
        return [(f"{day.day} {day:%b}", midnight(day, zone)) for day in dates]
    months = days // 30 + 1
    dates = [
        months_after(month_of(start, zone), offset)
        for offset in range(0, months + 1, -(-months // _MOST_TICKS))
    ]
    return [(f"{day:%b %Y}", midnight(day, zone)) for day in dates]
