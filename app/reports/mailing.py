"""Sending each month's report to the targets that ask for it."""

from dataclasses import dataclass
from datetime import date, timedelta

from pydantic_core import to_jsonable_python
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.notifications.outbox import send_notice
from app.alerts.notifications.tables import Target, TargetKind
from app.database.connection import Database
from app.fleet.farms import list_farms, lock_farm_name
from app.fleet.tables import Farm, Turbine
from app.ledger.months import month_of, month_span, months_after, open_ledger
from app.reports.documents import document_of, fixed, share
from app.reports.report import Report, current_report
from app.reports.stops import CATEGORY_LABELS
from app.reports.tables import MailedReport
from app.times import wall_clock
from app.vocabulary import STEP, ReportFormat

EVENT = "report.monthly"
WAIT_FOR_LATE_DATA = timedelta(days=3)


@dataclass(frozen=True)
class DueReport:
    farm: Farm
    month: date
    target_ids: list[int]


def due_reports(session: Session) -> list[DueReport]:
    """Last month's, once every turbine's data has reached its end, or else after three days."""
    targets = list(session.scalars(select(Target).where(Target.monthly_report, Target.enabled)))
    due = []
    for farm in list_farms(session) if targets else ():
        month = months_after(month_of(wall_clock(), farm.timezone), -1)
        start, end = month_span(month, farm.timezone)
        sent = set(session.scalars(select(MailedReport.target_id).filter_by(farm_id=farm.id, month=month)))
        waiting = [each.id for each in targets if each.farm_id in (None, farm.id) and each.id not in sent]
        active = (Turbine.farm_id == farm.id, Turbine.last_stamp >= start, Turbine.first_stamp < end)
        slowest = session.scalar(select(func.min(Turbine.last_stamp)).where(*active)) if waiting else None
        ready = slowest is not None and (slowest + STEP >= end or wall_clock() >= end + WAIT_FOR_LATE_DATA)
        if ready and open_ledger(session, farm).months:
            due.append(DueReport(farm, month, waiting))
    return due


def mail_report(database: Database, due: DueReport, *, base_url: str = "") -> None:
    """Puts it in the outbox, once for each target."""
    report = current_report(
        database, due.farm.name, *month_span(due.month, due.farm.timezone), base_url=base_url
    )
    documents = [document_of(report, kind) for kind in (ReportFormat.HTML, ReportFormat.XLSX)]
    details = {
        name: getattr(report, name) for name in ("farm", "start", "end", "currency", "total", "turbines")
    }
    with database.writing() as session:
        lock_farm_name(session, due.farm.name)
        for target in session.scalars(select(Target).where(Target.id.in_(due.target_ids))).all():
            if session.get(MailedReport, (target.id, due.farm.id, due.month)) is None:
                session.add(MailedReport(target_id=target.id, farm_id=due.farm.id, month=due.month))
                send_notice(
                    session,
                    target,
                    EVENT,
                    title=f"{report.heading}: production in {due.month:%B %Y}",
                    body=_summary(report),
                    path=f"/farms/{due.farm.id}/production?month={due.month:%Y-%m}",
                    details=to_jsonable_python(details),
                    attachments={
                        each.name: each.content for each in documents if target.kind is TargetKind.APPRISE
                    },
                )


def _summary(report: Report) -> str:
    total = report.total
    worth = "" if total.lost_money is None else f", worth {fixed(total.lost_money, 0, report.currency)}"
    lines = [
        f"Produced: {fixed(total.produced_mwh, 1, 'MWh')}",
        f"Lost: {fixed(total.total_lost_mwh, 1, 'MWh')}{worth}",
        f"Availability: {share(total.time_availability)} by time, {share(total.production_availability)} by energy",
        f"Data availability: {share(total.data_availability)}",
    ]
    for stop in report.stops[:1]:
        label = CATEGORY_LABELS[stop.category].lower()
        lines.append(f"Greatest loss: {stop.turbine}, {label}, {fixed(stop.lost_mwh, 1, 'MWh')}")
    return "\n".join(lines)
