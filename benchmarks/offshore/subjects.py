"""Giving every page something to show: insights, a logbook, an upload and the production account."""

from datetime import timedelta
from itertools import islice

import httpx
from sqlalchemy import func, select

from app.accounts.users import issue_setup_key
from app.alerts.tables import Alert
from app.analysis.causal.graph import CausalSettings
from app.analysis.diagnosis.report import DiagnosisSettings
from app.database.connection import Database
from app.fleet import logbook
from app.fleet.farms import get_farm, get_turbine, list_turbines
from app.fleet.tables import Import
from app.insights.store import Scope
from app.insights.tables import Insight
from app.jobs.insight_requests import request_causal_graphs, request_diagnosis, request_sequences
from app.jobs.requests import list_jobs
from app.jobs.tables import UNFINISHED, Job
from app.ledger.months import open_ledger
from app.settings import Settings
from benchmarks.installation import wait_until
from benchmarks.offshore.files import FARM, VETERAN, FarmFiles
from benchmarks.offshore.service import PATIENCE_SECONDS, Service, serving
from benchmarks.offshore.views import Subjects

_CAUSAL_SPAN = timedelta(days=30)
_CAUSAL_STEPS = 200  # a fifth of the usual, since the page needs a graph and not the best one
_UPLOADED_LINES = 500


def prepare_subjects(service: Service, files: FarmFiles) -> Subjects:
    with files.live.open("rb") as live:
        sample = b"".join(islice(live, _UPLOADED_LINES))
    previewed = httpx.post(
        f"http://{service.host}/upload",
        headers={"Authorization": f"Bearer {service.token}"},
        data={"farm": FARM},
        files={"files": ("live.csv", sample)},
        timeout=PATIENCE_SECONDS,
    )
    wait_until(lambda: _is_settled(service), patience=1800)
    sensor = files.spec.faults[0].sensor
    with service.database.writing() as session:
        farm = get_farm(session, FARM)
        turbine = get_turbine(session, farm, VETERAN)
        firing = select(Alert.id).filter_by(turbine_id=turbine.id, sensor=sensor, ends_at=None)
        if (alert_id := session.scalar(firing.order_by(Alert.starts_at))) is None:
            raise RuntimeError(f"The hot bearing of {VETERAN} has raised no alert.")
        repaired_at = files.end - timedelta(days=4)
        logbook.add_entry(
            session,
            turbine,
            logged_at=repaired_at,
            component="Generator",
            remarks="Greased (simulated)",
            alert_id=alert_id,
        )
        return Subjects(
            farm_id=farm.id,
            turbine_id=turbine.id,
            alert_id=alert_id,
            sensor=sensor,
            import_id=session.execute(select(func.min(Import.id))).scalar_one(),
            job_id=session.execute(select(func.max(Job.id)).where(Job.kind != "production")).scalar_one(),
            upload=previewed.headers["location"].rpartition("/")[2],
            setup_key=issue_setup_key(session) or "",
            end=files.end,
        )


def add_insights(settings: Settings, database: Database, files: FarmFiles) -> bool:
    """And a logbook. False if the farm has them already."""
    with database.reading() as session:
        if session.scalar(select(Insight.id).limit(1)) is not None:
            return False
    with serving(settings, database) as service:
        _request_insights(database, files)
        wait_until(lambda: _is_settled(service), patience=3600)
    return True


def _request_insights(database: Database, files: FarmFiles) -> None:
    with database.writing() as session:
        farm = get_farm(session, FARM)
        request_sequences(session, Scope(farm))
        request_diagnosis(session, Scope(farm), settings=DiagnosisSettings())
        request_causal_graphs(
            session,
            get_turbine(session, farm, VETERAN),
            settings=CausalSettings(training_steps=_CAUSAL_STEPS),
            start=files.end - _CAUSAL_SPAN,
            fault_groups=False,
        )
        for number, turbine in enumerate(list_turbines(session, farm)):
            when = files.live_from - timedelta(hours=1 + number)
            logbook.add_entry(
                session, turbine, logged_at=when, component="Gearbox", remarks="Oil leak (simulated)"
            )


def _is_settled(service: Service) -> bool:
    with service.database.reading() as session:
        if failed := session.scalar(select(Job.message).filter_by(state="failed")):
            raise RuntimeError(f"A job has failed, so a page would have nothing to show: {failed}")
        behind = open_ledger(session, get_farm(session, FARM)).out_of_date()
        return not behind and not list_jobs(session, states=UNFINISHED)
