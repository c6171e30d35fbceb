"""A small imported farm with one recognisable fault and one random one, analysed by the real jobs."""

import pkgutil
import shutil

import numpy as np
import pandas as pd
import pytest

from app.analysis.causal.graph import CausalSettings
from app.analysis.diagnosis.report import DiagnosisSettings
from app.imports.importing import import_files
from app.ingest.results import ReadOptions
from app.insights.store import Scope, find_scope
from app.jobs.insight_requests import request_causal_graphs, request_diagnosis, request_sequences
from app.jobs.kinds import KINDS, Task
from app.jobs.requests import end_job, list_jobs
from app.jobs.tables import JobState
from app.settings import Settings

OIL = "oil <b>temperature</b>"  # markup, which must stay text everywhere
STAMPS = pd.date_range("2024-03-01", periods=2000, freq="10min", tz="UTC")
HOT_ROWS = range(60, 2000, 240)
RANDOM_ROWS = range(170, 2000, 240)


def write_small_farm(folder):
    noise = np.random.default_rng(0).standard_normal((4, len(STAMPS)))
    load = 50 + 10 * noise[0]
    signals = pd.DataFrame(
        {"load": load, OIL: 0.3 * np.roll(load, 2) + 40 + noise[1], "spare": noise[2], "flow": noise[3]}
    )
    events = []
    for row in HOT_ROWS:
        signals.loc[row : row + 5, OIL] += 15
        events.append((STAMPS[row], STAMPS[row + 6], "7", "Oil <i>hot</i>", "Fault"))
        events.append((STAMPS[row] + pd.Timedelta(seconds=5), STAMPS[row + 1], "1", "Braking", "Information"))
    events += [(STAMPS[row], STAMPS[row + 6], "9", "Link lost", "Fault") for row in RANDOM_ROWS]
    log = pd.DataFrame(events, columns=["start", "end", "code", "message", "category"])
    signals.round(3).assign(timestamp=STAMPS, turbine="T01").to_csv(folder / "signals.csv", index=False)
    log.assign(turbine="T01").to_csv(folder / "status.csv", index=False)
    return [folder / "signals.csv", folder / "status.csv"]


def run_waiting_jobs(database, settings):
    """What a worker does, in this process."""
    with database.reading() as session:
        jobs = list_jobs(session, states=[JobState.WAITING])
    for job in reversed(jobs):
        task = Task(
            database, settings, job.id, job.farm_id, job.turbine_id, job.arguments, "", lambda *_: None
        )
        outcome = pkgutil.resolve_name(KINDS[job.kind].function)(task)
        with database.writing() as session:
            end_job(session.merge(job), JobState.DONE, outcome.message)


@pytest.fixture(scope="package")
def small_farm_files(tmp_path_factory):
    return write_small_farm(tmp_path_factory.mktemp("files"))


@pytest.fixture(scope="package")
def analysed_home(built_once, small_farm_files):
    def build(database, settings):
        with database.writing() as session:
            import_files(session, small_farm_files, farm="North", options=ReadOptions())
            scope = find_scope(session, "North", "T01")
            request_sequences(session, Scope(scope.farm))
            request_diagnosis(session, Scope(scope.farm), settings=DiagnosisSettings())
            request_causal_graphs(session, scope.turbine, settings=CausalSettings(training_steps=150))
        run_waiting_jobs(database, settings)

    return built_once("insights", build)


@pytest.fixture
def settings(tmp_path, analysed_home):
    """Every test gets its own copy of the analysed farm."""
    return Settings(home=shutil.copytree(analysed_home, tmp_path / "home"), database_url=None)
