"""Keeping the ledger and the alerts' lost energy up to date, and mailing its reports, without being asked."""

from collections.abc import Collection, Iterator
from datetime import timedelta
from itertools import islice

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.alerts.lost_energy import is_due, update_lost_energy
from app.database.connection import Database
from app.fleet.tables import Farm, Turbine
from app.jobs.kinds import Outcome, Task
from app.jobs.requests import list_jobs, request_job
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
_FARMS_AT_ONCE = 4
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
            changed, due = list(session.scalars(_CHANGED)), list[int]()
            if not (changed and self._must_wait(session)):
                farm_ids = [*self._rounds.next_farms(session).difference(changed), *changed]
                due = list(islice(_due_accounts(session, farm_ids), _FARMS_AT_ONCE))
                if len(due) < _FARMS_AT_ONCE:
                    self._caught_up_at = wall_clock()
        _request(self._database, due)

    def _must_wait(self, session: Session) -> bool:
        """Whether to leave the workers to scoring: a long queue of accounts would hold up the next live sample."""
        if list_jobs(session, kind=KIND, states=[JobState.WAITING], limit=1):
            return True
        return wall_clock() - self._caught_up_at < _LONGEST_WAIT_FOR_SCORING and bool(changed_farms(session))


def _due_accounts(session: Session, farm_ids: Collection[int]) -> Iterator[int]:
    reporting = {due.farm.id for due in due_reports(session)} if farm_ids else set()
    for farm in filter(None, (session.get(Farm, each) for each in farm_ids)):
        if _has_rested(session, farm) and (
            farm.id in reporting or is_due(session, open_ledger(session, farm))
        ):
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


def _has_rested(session: Session, farm: Farm) -> bool:
    for job in list_jobs(session, kind=KIND, farm_id=farm.id, limit=1):
        if job.state in UNFINISHED or job.finished_at is None:
            return False
        rest = PAUSE_AFTER_FAILURE
        if job.state is JobState.DONE and job.started_at:
            earned = (job.finished_at - job.started_at) * REST_PER_WORK
            rest = (
                min(max(earned, LEAST_LIVE_REST), rest)
                if farm.live
                else min(earned, _LONGEST_REST_UNLESS_LIVE)
            )
        return wall_clock() >= job.finished_at + rest
    return True
