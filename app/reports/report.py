"""The report on a period, as data. Its JSON is this, field for field."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from app.alerts.lost_energy import update_lost_energy
from app.alerts.queries import AlertFilter, AlertOrder, list_alerts
from app.alerts.schemas import AlertOut
from app.analysis.production.availability import Figures
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.farms import get_farm, get_turbine
from app.fleet.status_log.notable_events import logbook_entries
from app.fleet.tables import Farm
from app.ledger.account import Account, read_account
from app.ledger.months import Ledger, open_ledger
from app.reports.standing import shortfall_notes, standing_shortfalls
from app.reports.stops import Cause, Stop, costliest_causes, describe_stops, select_spells
from app.times import require_order, wall_clock
from app.vocabulary import AlertStatus, ClosingReason, LossCategory

MAX_STOPS = 20_000
MAX_ALERTS = 2000


@dataclass(frozen=True)
class TurbineFigures(Figures):
    turbine: str
    # What it would have made in addition with its peers' power curve. It is no part of `lost_mwh`.
    standing_shortfall_mwh: float | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class MonthFigures(Figures):
    month: str  # "2024-03"


@dataclass(frozen=True)
class Repair:
    turbine: str
    at: datetime
    component: str
    remarks: str
    alert_id: int | None  # of an alert that was closed as a confirmed fault; None for a logbook entry


@dataclass(frozen=True)
class Report:
    farm: str
    simulated: bool
    timezone: str
    start: datetime
    end: datetime
    created_at: datetime
    price_per_mwh: float | None
    currency: str
    total: Figures
    turbines: list[TurbineFigures]
    months: list[MonthFigures]
    causes: list[Cause]
    stops: list[Stop]  # the greatest loss first
    open_alerts: list[AlertOut]  # those that were firing at the period's end
    repairs: list[Repair]
    notes: list[str]  # on what the figures rest on
    turbine: str | None = None  # the one that it is limited to; None for the whole farm

    @property
    def heading(self) -> str:
        """What it is a report of: "North", or "North, turbine T07"."""
        farm = self.farm + " (simulated)" * self.simulated
        return farm if self.turbine is None else f"{farm}, turbine {self.turbine}"


def current_report(
    database: Database,
    farm: str,
    start: datetime,
    end: datetime,
    *,
    turbine: str | None = None,
    base_url: str = "",
) -> Report:
    """First accounts for whatever has changed in the period."""
    require_order(start, end)
    with database.reading() as session:
        found = get_farm(session, farm)
        chosen = None if turbine is None else get_turbine(session, found, turbine)
    update_lost_energy(database, found.id, start=start, end=end)
    with database.reading() as session:
        ledger = metered_ledger(session, get_farm(session, farm))
        return _report(session, ledger, read_account(session, ledger, start, end, turbine=chosen), base_url)


def metered_ledger(session: Session, farm: Farm) -> Ledger:
    """Return the farm's ledger, or raise if it has no power to account for."""
    if not (ledger := open_ledger(session, farm)).months:
        raise NotEnoughDataError(
            f'Farm "{farm.name}" has no signals of power. Import some, or give a sensor the role "power". '
            "Power in % or p.u. also needs each turbine's rated power."
        )
    return ledger


def notes_on(account: Account) -> list[str]:
    total, notes = account.total, []
    if account.unmetered:
        names = ", ".join(turbine.name for turbine in account.unmetered)
        notes.append(
            f"All time is unknown for {names}, for want of a power signal or of the rated power that it refers to."
        )
    if total.unknown_hours >= 0.5:
        notes.append(
            f"{total.unknown_hours:,.0f} turbine-hours are unknown. They count neither as available nor as lost."
        )
    if total.doubtful_hours >= 0.5:
        notes.append(
            f"In {total.doubtful_hours:,.0f} of them the rows repeat, as from a dead link, or hold an impossible "
            f"power. Their {round(total.doubtful_mwh, 1) + 0:,.1f} MWh are part of the energy produced."
        )
    if (hours := total.potential_hours["none"]) >= 0.5:
        notes.append(
            f"For {hours:,.0f} turbine-hours there was no neighbour and no power curve, so no loss could be told."
        )
    if total.lost_mwh[LossCategory.UNEXPLAINED] > 0:
        notes.append("A stop is unexplained where no status event, logbook entry or alert gives its cause.")
    return notes


def _report(session: Session, ledger: Ledger, account: Account, base_url: str) -> Report:
    farm, spells, notes = account.farm, select_spells(account), notes_on(account)
    shortfalls = standing_shortfalls(session, account)
    notes += shortfall_notes(account, shortfalls)
    if len(spells) > MAX_STOPS:
        notes.append(
            f"The {MAX_STOPS:,} greatest of {len(spells):,} stops are listed. The sums hold them all."
        )
    firing = replace(_alerts_of(account, []), start=account.end - timedelta(seconds=1))
    alerts = list_alerts(session, firing, order=AlertOrder.URGENT, limit=MAX_ALERTS + 1)
    if len(alerts) > MAX_ALERTS:
        notes.append(f"Only the {MAX_ALERTS:,} most urgent open alerts are listed.")
    return Report(
        farm=farm.name,
        simulated=farm.simulated,
        timezone=farm.timezone,
        start=account.start,
        end=account.end,
        created_at=wall_clock().replace(microsecond=0),
        price_per_mwh=farm.price_per_mwh,
        currency=farm.currency,
        total=account.total,
        turbines=[
            TurbineFigures(
                **vars(figures),
                turbine=account.turbines[key].name,
                standing_shortfall_mwh=shortfalls.get(key),
            )
            for key, figures in account.by_turbine.items()
        ],
        months=_months(session, ledger, account),
        causes=costliest_causes(session, account),
        stops=describe_stops(session, account, spells[:MAX_STOPS]),
        open_alerts=[
            each.describe(base_url)
            for each in alerts[:MAX_ALERTS]
            if not each.alert.withdrawn and each.alert.closing_reason is not ClosingReason.FALSE_ALARM
        ],
        repairs=_repairs(session, account),
        notes=notes,
        turbine=account.only.name if account.only else None,
    )


def _months(session: Session, ledger: Ledger, account: Account) -> list[MonthFigures]:
    figures = []
    for month in ledger.months:
        if month.overlaps(account.start, account.end):
            start, end = max(month.start, account.start), min(month.end, account.end)
            total = read_account(session, ledger, start, end, turbine=account.only).total
            figures.append(MonthFigures(**vars(total), month=f"{month.first_day:%Y-%m}"))
    return figures


def _alerts_of(account: Account, statuses: list[AlertStatus]) -> AlertFilter:
    only = account.only.id if account.only else None
    return AlertFilter(
        farm_id=account.farm.id, turbine_id=only, statuses=statuses, start=account.start, end=account.end
    )


def _repairs(session: Session, account: Account) -> list[Repair]:
    repairs = [
        Repair(turbine.name, entry.logged_at, entry.component, entry.remarks, None)
        for turbine in account.turbines.values()
        for entry in logbook_entries(session, turbine, account.start, account.end)
    ]
    for found in list_alerts(session, _alerts_of(account, [AlertStatus.CLOSED])):
        alert, at = found.alert, found.alert.ends_at or found.alert.starts_at
        if alert.closing_reason is ClosingReason.CONFIRMED_FAULT and account.start <= at < account.end:
            repairs.append(
                Repair(found.turbine.name, at, alert.component, alert.title or alert.summary, alert.id)
            )
    return sorted(repairs, key=lambda repair: repair.at)
