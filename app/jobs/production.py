"""Keeping the ledger and the alerts' lost energy up to date, and mailing its reports, without being asked."""

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.alerts.lost_energy import is_due, update_lost_energy
from app.database.connection import Database
from app.fleet.tables import Farm, Turbine
from app.jobs.kinds import Outcome, Task
from app.jobs.requests import request_job
from app.jobs.rounds import Rounds
from app.jobs.tables import UNFINISHED, Job, JobState
from app.ledger.months import open_ledger
from app.monitoring.scoring.due import changed_farms
from app.reports.mailing import due_reports, mail_report
from app.times import wall_clock

KIND = "production"
PAUSE_AFTER_FAILURE = timedelta(minutes=5)
REST_PER_WORK = 10  # so that a farm's stream of rows takes at most a tenth of a core
LEAST_LIVE_REST = timedelta(minutes=1)
_LONGEST_REST_UNLESS_LIVE = timedelta(seconds=5)  # there a change is a correction, which somebody waits for
_ROUND_SECONDS = 9.0  # for each farm
_LONGEST_WAIT_FOR_SCORING = timedelta(minutes=5)  # a stream of rows must not hold up the ledger for good
_CHANGED = (
    select(Turbine.farm_id)
    .where(Turbine.unaccounted_from.is_not(None))
    .group_by(Turbine.farm_id)
    .order_by(func.min(Turbine.unaccounted_from))
)


class LedgerPoller:
    """Requests accounting where it is due. It looks at the farms with new data, and at the others in turn."""

    def __init__(self, database: Database) -> None:
        self._database, self._rounds = database, Rounds(_ROUND_SECONDS)
        self._caught_up_at = wall_clock()

    def look(self) -> None:
        with self._database.autocommit_reading() as session:
            changed = list(session.scalars(_CHANGED))
            if changed and self._must_wait(session):
                return
            due = list(
                _due_accounts(session, [*self._rounds.next_farms(session).difference(changed), *changed])
            )
        self._caught_up_at = wall_clock()
        _request(self._database, due)

    def _must_wait(self, session: Session) -> bool:
        """Whether to leave the cores to scoring. Accounts that run beside it hold up the alerts."""
        return wall_clock() - self._caught_up_at < _LONGEST_WAIT_FOR_SCORING and bool(changed_farms(session))


def _due_accounts(session: Session, farm_ids: Sequence[int]) -> Iterator[int]:
    if not farm_ids:
        return
    farms = session.scalars(select(Farm).where(Farm.id.in_(farm_ids)))
    latest = select(func.max(Job.id)).where(Job.kind == KIND, Job.farm_id.in_(farm_ids)).group_by(Job.farm_id)
    jobs = {job.farm_id: job for job in session.scalars(select(Job).where(Job.id.in_(latest)))}
    rested = {farm.id: farm for farm in farms if _has_rested(farm, jobs.get(farm.id))}
    reporting = {due.farm.id for due in due_reports(session)} if rested else set()
    for farm in filter(None, map(rested.get, farm_ids)):
        if farm.id in reporting or is_due(session, open_ledger(session, farm)):
            yield farm.id


def _request(database: Database, farm_ids: Collection[int]) -> None:
    for farm_id in farm_ids:
        with database.writing() as session:
            if session.get(Farm, farm_id) is not None:
                # Only the latest run is worth a line among the jobs.
                session.execute(delete(Job).filter_by(kind=KIND, farm_id=farm_id, state=JobState.DONE))
                request_job(session, KIND, farm_id=farm_id)


def account(task: Task) -> Outcome:
    assert task.farm_id is not None
    months = update_lost_energy(task.database, task.farm_id, report=task.report)
    with task.database.reading() as session:
        reports = [due for due in due_reports(session) if due.farm.id == task.farm_id]
    for due in reports:
        mail_report(task.database, due, base_url=task.settings.public_url)
    sent = "".join(f" The report on {due.month:%B %Y} is on its way." for due in reports)
    return Outcome(f"Accounted for {months} month{'s' * (months != 1)}.{sent}", {"months": months})


def _has_rested(farm: Farm, latest: Job | None) -> bool:
    if latest is None:
        return True
    if latest.state in UNFINISHED or latest.finished_at is None:
        return False
    rest = PAUSE_AFTER_FAILURE
    if latest.state is JobState.DONE and latest.started_at:
        earned = (latest.finished_at - latest.started_at) * REST_PER_WORK
        rest = (
            min(max(earned, LEAST_LIVE_REST), rest) if farm.live else min(earned, _LONGEST_REST_UNLESS_LIVE)
        )
    return wall_clock() >= latest.finished_at + rest
