"""All that a live sample sets off, through the services that the web process and the worker call."""

import pandas as pd

from app.alerts.lost_energy import is_due, update_lost_energy
from app.database.connection import Database
from app.fleet.farms import get_farm
from app.imports.importing import rows_source, run_import
from app.ingest.results import ReadOptions
from app.ledger.months import open_ledger
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.review import review_turbines
from app.monitoring.scoring.score import score_together
from app.vocabulary import STEP, STEPS_PER_DAY
from benchmarks.trained_farm import FARM
from benchmarks.years.history import TURBINES, History, Rows
from benchmarks.years.stopwatch import Stopwatch


def take_sample(watch: Stopwatch, signals: Rows, events: Rows) -> None:
    database = watch.database
    for work, rows in (("Push the rows", signals), ("Push the status events", events)):
        with watch.timing(work):
            if rows:
                run_import(database, [rows_source(rows, ReadOptions())], farm=FARM)
    with watch.timing("Score, and review new findings"):
        score_together(database, _due(database))
    with watch.timing("The three-hourly review"):
        review_turbines(database, _due(database))
    with watch.timing("The ledger"):
        with database.reading() as session:
            ledger = open_ledger(session, get_farm(session, FARM))
            is_behind = is_due(session, ledger)
        if is_behind:
            update_lost_energy(database, ledger.farm.id)


def correct_old_day(watch: Stopwatch, history: History) -> float:
    """Seconds until all is up to date again, after a day of one temperature was corrected."""
    stamps = pd.date_range(history.scored_from + pd.Timedelta(weeks=8), periods=STEPS_PER_DAY, freq=STEP)
    rows: Rows = [
        {"turbine": TURBINES[0], "timestamp": each.isoformat(), "Gear_Oil_Temp_Avg": 50 + each.hour % 3}
        for each in stamps
    ]
    take_sample(watch, rows, [])
    return sum(watch.take().values())


def _due(database: Database) -> list[int]:
    with database.reading() as session:
        return due_turbines(session)
