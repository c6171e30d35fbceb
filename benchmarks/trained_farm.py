"""A farm imported and trained through the product's own services, for benchmarks to score in memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from app.alerts.drafts import AlertDraft
from app.analysis.detection.findings import Problem, Repair
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.in_memory import ScoredRows, score_in_memory
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.training import Reference
from app.analysis.running import Trace
from app.analysis.sensor_models.models import SensorModels
from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, list_turbines
from app.fleet.logbook import component_of
from app.fleet.status_log.modes import read_modes
from app.fleet.status_log.notable_events import logbook_entries
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.grid import step_at
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.contexts import read_contexts
from app.monitoring.scoring.findings import draft_alert
from app.monitoring.sensor_models.catalogue import open_catalogue
from app.monitoring.threads import single_threaded
from app.monitoring.training.models import LoadedModel, load_model
from app.monitoring.training.reading import read_reference, training_periods
from app.monitoring.training.train import train_turbine
from app.vocabulary import AlertKind
from benchmarks.installation import scratch_settings

FARM = "benchmark"
DATA = Path(os.environ.get("ROTORWATCH_TEST_DATA", "../shared/data"))
EDP_TRAINED_UNTIL = pd.Timestamp("2017-06-01", tz="UTC")


@dataclass(frozen=True, eq=False, repr=False)
class TrainedTurbine:
    turbine: Turbine
    loaded: LoadedModel
    sensor_models: SensorModels
    reference: Reference
    signals: pd.DataFrame  # from the end of training on
    modes: np.ndarray
    setup: Setup
    knowledge: FittedModels
    repairs: list[Repair]
    farm: list["TrainedTurbine"]  # itself among them

    @cached_property
    def untouched(self) -> ScoredRows:
        return self.run(self.signals, self.modes)

    @cached_property
    def as_neighbour(self) -> ScoredRows:
        """Untouched, and with its new baselines, as the review reads it."""
        return self.untouched.rebased(
            [each.untouched for each in self.farm if each is not self], self.repairs
        )

    @property
    def neighbours(self) -> list[ScoredRows]:
        return [each.as_neighbour for each in self.farm if each is not self]

    @cached_property
    def usual_problems(self) -> list[Problem]:
        """Those of the untouched signals."""
        return self.problems(self.untouched)

    def run(self, signals: pd.DataFrame, modes: np.ndarray) -> ScoredRows:
        with single_threaded():
            return score_in_memory(self.setup, self.knowledge, signals, modes)

    def problems(self, scored: ScoredRows, repairs: Sequence[Repair] = ()) -> list[Problem]:
        """Beside its neighbours as they really were."""
        return scored.problems(self.neighbours, [*self.repairs, *repairs])

    def score(self, signals: pd.DataFrame) -> tuple[list[AlertDraft], Trace]:
        """The alerts, data gaps and standstills aside, that scoring would store for these rows."""
        scored = self.untouched if signals is self.signals else self.run(signals, self.modes)
        drafts = (draft_alert(problem, self.setup) for problem in self.problems(scored))
        return [
            each for each in drafts if each.kind not in (AlertKind.DATA_GAP, AlertKind.STANDSTILL)
        ], scored.trace


def edp_files() -> list[Path]:
    if not (files := [*DATA.glob("edp/signals-*.csv.gz"), *DATA.glob("edp/htw-failures-*.csv")]):
        raise SystemExit(f"No EDP data in {DATA / 'edp'}. Set ROTORWATCH_TEST_DATA.")
    return sorted(files)


@contextmanager
def imported(files: Sequence[Path]) -> Iterator[Database]:
    with scratch_settings() as settings, closing(open_database(settings)) as database:
        run_import(database, [file_source(path, ReadOptions()) for path in files], farm=FARM)
        yield database


def train_all(
    database: Database, until: pd.Timestamp, *, seed: int = 0, start: pd.Timestamp | None = None
) -> list[TrainedTurbine]:
    with database.reading() as session:
        turbines = [
            turbine for turbine in list_turbines(session, get_farm(session, FARM)) if turbine.last_stamp
        ]
    trained: list[TrainedTurbine] = []
    for turbine in turbines:
        version = train_turbine(database, turbine.id, start=start, end=until, seed=seed)
        with database.reading() as session:
            reference = read_reference(session, turbine, training_periods(session, turbine, start, until))
            signals = read_signals(session, turbine, start=until)
            modes = read_modes(session, turbine, step_at(until), step_at(until) + len(signals))
            loaded, sensor_models = (
                load_model(session, turbine, version),
                open_catalogue(session, turbine).in_use,
            )
            (context,) = read_contexts(session, [turbine.id])
            setup, known = context.setup, context.fit.models if context.fit else None
            repairs = [
                Repair(step_at(each.logged_at), component_of(each))
                for each in logbook_entries(session, turbine)
            ]
        assert known is not None
        trained.append(
            TrainedTurbine(
                turbine, loaded, sensor_models, reference, signals, modes, setup, known, repairs, trained
            )
        )
    return trained
