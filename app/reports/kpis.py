"""The report's figures as a flat table, with a row for each turbine and day or month, for other programs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from app.alerts.lost_energy import update_lost_energy
from app.analysis.production.availability import Figures
from app.database.connection import Database
from app.errors import LimitExceededError
from app.fleet.farms import get_farm, get_turbine, list_turbines
from app.fleet.store.exporting import csv_line
from app.fleet.tables import Farm
from app.ledger.account import read_account
from app.ledger.months import month_of, month_span
from app.reports.report import metered_ledger
from app.times import format_time, local_day, midnight, require_order
from app.vocabulary import STEP, KpiPeriod, LossCategory

_MAX_ROWS = 30_000
_FIGURES = (
    *("produced_mwh", "potential_mwh", "total_lost_mwh", "lost_money"),
    *("time_availability", "production_availability", "data_availability"),
    *("technical_time_availability", "technical_production_availability", "unknown_hours", "mean_wind_speed"),
)
COLUMNS = ("turbine", "period", "start", "end", *_FIGURES, *(f"lost_{each}_mwh" for each in LossCategory))

KpiRow = dict[str, str | float | None]


@dataclass(frozen=True)
class _Period:
    name: str
    start: datetime
    end: datetime


def read_kpis(
    database: Database,
    farm: str,
    by: KpiPeriod,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    turbine: str | None = None,
) -> list[KpiRow]:
    """Return the rows by period, then turbine. By default they cover the whole history.

    Periods follow the farm's zone. The first and the last are cut to `start` and `end`.
    """
    require_order(start, end)
    with database.reading() as session:
        found = get_farm(session, farm)
        only = None if turbine is None else get_turbine(session, found, turbine)
        metered_ledger(session, found)
        periods = _periods(session, found, by, start, end, 1 if only else len(list_turbines(session, found)))
    if not periods:
        return []
    update_lost_energy(database, found.id, start=periods[0].start, end=periods[-1].end)
    rows = []
    with database.reading() as session:
        ledger = metered_ledger(session, get_farm(session, farm))
        for period in periods:
            account = read_account(session, ledger, period.start, period.end, turbine=only)
            rows += [
                _row(account.turbines[key].name, period, each) for key, each in account.by_turbine.items()
            ]
    return rows


def kpi_lines(rows: list[KpiRow]) -> Iterator[bytes]:
    """Yield the lines of the CSV. A figure that cannot be told is an empty cell."""
    yield csv_line(COLUMNS) + b"\n"
    for row in rows:
        name, *others = row.values()
        cells = "".join(f",{'' if each is None else each}" for each in others)
        yield csv_line([str(name)]) + cells.encode() + b"\n"


def _periods(
    session: Session, farm: Farm, by: KpiPeriod, start: datetime | None, end: datetime | None, turbines: int
) -> list[_Period]:
    stamps = [
        stamp
        for each in list_turbines(session, farm)
        for stamp in (each.first_stamp, each.last_stamp)
        if stamp
    ]
    start, end, periods = start or min(stamps), end or max(stamps) + STEP, list[_Period]()
    while start < end:
        if by is KpiPeriod.DAY:
            day = local_day(start, farm.timezone)
            name, after = day.isoformat(), midnight(day + timedelta(days=1), farm.timezone)
        else:
            month = month_of(start, farm.timezone)
            name, after = f"{month:%Y-%m}", month_span(month, farm.timezone)[1]
        periods.append(_Period(name, start, start := min(after, end)))
        if len(periods) * turbines > _MAX_ROWS:
            raise LimitExceededError(
                f"That is more than {_MAX_ROWS:,} rows. Choose a shorter time, or months."
            )
    return periods


def _row(turbine: str, period: _Period, figures: Figures) -> KpiRow:
    numbers = [
        *(getattr(figures, name) for name in _FIGURES),
        *(figures.lost_mwh[each] for each in LossCategory),
    ]
    rounded = [None if each is None else round(float(each), 6) + 0 for each in numbers]
    cells = turbine, period.name, format_time(period.start), format_time(period.end), *rounded
    return dict(zip(COLUMNS, cells, strict=True))
