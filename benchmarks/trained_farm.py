"""A farm imported and trained through the product's own services, for benchmarks to score in memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from app.alerts.reconcile import AlertDraft
from app.analysis.detectors.running import Trace
from app.analysis.detectors.tracker import Tracker
from app.analysis.sensor_models.models import SensorModels
from app.analysis.training import Reference
from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, list_turbines
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.grid import step_at
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.findings import describe_episode
from app.monitoring.models import LoadedModel, load_model
from app.monitoring.sensor_models.catalogue import open_catalogue
from app.monitoring.threads import single_threaded
from app.monitoring.training import read_reference, train_turbine, training_periods
from app.vocabulary import AlertKind
from benchmarks.installation import scratch_settings

FARM = "benchmark"
DATA = Path(os.environ.get("ROTORWATCH_TEST_DATA", "../shared/data"))
EDP_TRAINED_UNTIL = pd.Timestamp("2017-06-01", tz="UTC")


@dataclass(frozen=True)
class TrainedTurbine:
    turbine: Turbine
    loaded: LoadedModel
    sensor_models: SensorModels
    reference: Reference
    signals: pd.DataFrame  # from the end of training on
    modes: np.ndarray

    def score(self, signals: pd.DataFrame) -> tuple[list[AlertDraft], Trace]:
        """The alerts, data gaps aside, that scoring would store for these rows."""
        tracker = Tracker(self.loaded.model, step_at(signals.index[0]))
        with single_threaded():
            trace = tracker.advance(signals[self.loaded.columns], self.modes)
        episodes = [*trace.ended, *tracker.open_episodes(tracker.position)]
        kept = (episode for episode in episodes if episode.kind is not AlertKind.DATA_GAP)
        return [describe_episode(episode, self.loaded, zone="UTC") for episode in kept], trace


def edp_files() -> list[Path]:
    if not (files := [*DATA.glob("edp/signals-*.csv.gz"), *DATA.glob("edp/htw-failures-*.csv")]):
        raise SystemExit(f"No EDP data in {DATA / 'edp'}. Set ROTORWATCH_TEST_DATA.")
    return sorted(files)


@contextmanager
def imported(files: Sequence[Path]) -> Iterator[Database]:
    with scratch_settings() as settings, closing(open_database(settings)) as database:
        run_import(database, [file_source(path, ReadOptions()) for path in files], farm=FARM)
        yield database


def train_all(database: Database, until: pd.Timestamp, *, seed: int = 0) -> list[TrainedTurbine]:
    with database.reading() as session:
        turbines = [
            turbine for turbine in list_turbines(session, get_farm(session, FARM)) if turbine.last_stamp
        ]
    trained = []
    for turbine in turbines:
        version = train_turbine(database, turbine.id, end=until, seed=seed)
        with database.reading() as session:
            reference = read_reference(session, turbine, training_periods(session, turbine, None, until))
            signals = read_signals(session, turbine, start=until)
            modes = read_modes(session, turbine, step_at(until), step_at(until) + len(signals))
            loaded, sensor_models = (
                load_model(session, turbine, version),
                open_catalogue(session, turbine).in_use,
            )
        trained.append(TrainedTurbine(turbine, loaded, sensor_models, reference, signals, modes))
    return trained
