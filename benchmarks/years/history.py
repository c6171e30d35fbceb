"""A long history made of real rows: three of EDP's turbines, with their autumn of 2017 repeated."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from app.alerts.lost_energy import update_lost_energy
from app.fleet.farms import get_farm, list_turbines
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.score import finish_scoring, score_rows_of, score_with_baselines
from app.monitoring.training.train import train_turbine
from app.vocabulary import STEP
from benchmarks.trained_farm import DATA, FARM
from benchmarks.years.stopwatch import Stopwatch

TURBINES = ("T01", "T06", "T07")
THIRD_YEAR, LAST_YEAR = "Account for the third year", "Account for the last year"
_YEAR = pd.Timedelta(days=365)
_PERIOD = pd.Timedelta(weeks=17)  # the log covers September to December
_SPRING, _AUTUMN = pd.Timestamp("2017-02-02", tz="UTC"), pd.Timestamp("2017-09-02", tz="UTC")
_LIVE_FROM = pd.Timestamp("2025-03-15", tz="UTC")  # the middle of a month is the ledger's usual work
_TIMES = ("Timestamp", "TimeDetected", "TimeReset")

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class History:
    """A spring to learn from, and then autumns up to the first live sample."""

    years: int

    @property
    def autumns(self) -> int:
        return round(self.years * _YEAR / _PERIOD) - 1

    @property
    def scored_from(self) -> pd.Timestamp:
        return _LIVE_FROM - self.autumns * _PERIOD

    def build(self, watch: Stopwatch, folder: Path) -> None:
        """Import, train, score, review and account."""
        database, files = watch.database, self._write(folder)
        with watch.timing("Import"):
            run_import(database, [file_source(each, ReadOptions()) for each in files], farm=FARM)
        with database.reading() as session:
            farm = get_farm(session, FARM)
            ids = [each.id for each in list_turbines(session, farm)]
        for each in ids:
            train_turbine(database, each, start=self.scored_from - _PERIOD, end=self.scored_from)
        with watch.timing("Score, with new baselines"):
            rows = {each: score_rows_of(database, each) for each in ids}
            score_with_baselines(database, ids)
        with watch.timing("Review"):
            for each in ids:
                finish_scoring(database, each, rows[each])
        with watch.timing("Account"):
            # The first year is no measure for later ones, which each learn a reference every quarter.
            if self.years > 3:
                for work, start in (
                    (THIRD_YEAR, self.scored_from + 2 * _YEAR),
                    (LAST_YEAR, _LIVE_FROM - _YEAR),
                ):
                    with watch.timing(work):
                        update_lost_energy(database, farm.id, start=start, end=start + _YEAR)
            update_lost_energy(database, farm.id)

    def _write(self, folder: Path) -> list[Path]:
        starts = [self.scored_from + count * _PERIOD for count in range(self.autumns)]
        spring = _moved(_signals(), _SPRING, self.scored_from - _PERIOD)
        tables = {
            "signals.csv": [spring, *(_moved(_signals(), _AUTUMN, start) for start in starts)],
            "log.csv": [_moved(_log(), _AUTUMN, start) for start in starts],
        }
        for name, parts in tables.items():
            csv.write_csv(pa.Table.from_pandas(pd.concat(parts), preserve_index=False), folder / name)
        return [folder / name for name in tables]


def live_samples(count: int) -> Iterator[tuple[Rows, Rows]]:
    """Every turbine's row for each ten minutes from `_LIVE_FROM` on, with the events that were logged in them."""
    signals, log = (_moved(table, _AUTUMN, _LIVE_FROM) for table in (_signals(), _log()))
    for stamp in pd.date_range(_LIVE_FROM, periods=count, freq=STEP):
        logged = log["TimeDetected"].between(stamp, stamp + STEP, inclusive="left")
        yield _as_rows(signals[signals["Timestamp"] == stamp]), _as_rows(log[logged])


@cache
def _signals() -> pd.DataFrame:
    files = (DATA / "edp" / f"signals-{name}.csv.gz" for name in TURBINES)
    return pd.concat(pd.read_csv(file, sep=";", parse_dates=["Timestamp"]) for file in files)


@cache
def _log() -> pd.DataFrame:
    file = DATA / "edp" / "status-log-2017-09-to-12.csv.gz"
    log = pd.read_csv(file, sep=";", parse_dates=["TimeDetected", "TimeReset"])
    kept = log["UnitTitle"].isin(TURBINES) & log["Remark"].notna()
    return log.loc[kept, ["TimeDetected", "TimeReset", "UnitTitle", "Remark"]]


def _moved(table: pd.DataFrame, start: pd.Timestamp, to: pd.Timestamp) -> pd.DataFrame:
    """The period that begins at `start`, as if it began at `to`."""
    times = [name for name in _TIMES if name in table]
    part = table[table[times[0]].between(start, start + _PERIOD, inclusive="left")]
    return part.assign(**{name: (part[name] + (to - start)).dt.as_unit("s") for name in times})


def _as_rows(table: pd.DataFrame) -> Rows:
    return [
        {str(name): value.isoformat() if name in _TIMES else value for name, value in row.dropna().items()}
        for _, row in table.iterrows()
    ]
