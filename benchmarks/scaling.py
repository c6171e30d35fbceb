"""What ten times the rows, sensors or turbines cost, on simulated farms. It needs Linux.

Each piece of work runs in a fresh process that has first done the same for another, small farm. So the
times leave out the loading of libraries, which would flatter every ratio.
"""

import argparse
import multiprocessing
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from app.analysis.blocks import BLOCK_STEPS
from app.database.connection import Database, open_database
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.fleet.farms import get_farm, list_turbines
from app.imports.importing import file_source, rows_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from benchmarks.installation import scratch_settings
from benchmarks.small_farm import FARM, HEATED, as_rows, signals_of

TIMES = 10
LIVE_SAMPLES = BLOCK_STEPS  # one round from a checkpoint to the next


@dataclass(frozen=True)
class Size:
    turbines: int = 1
    sensors: int = 40
    training_days: int = 45
    scored_days: int = 30

    @property
    def spec(self) -> FarmSpec:
        """Every turbine ends with a hot bearing, so that scoring has an alert to explain and to keep up."""
        days = self.training_days + self.scored_days
        healthy = FarmSpec(self.turbines, self.sensors, days=days, training_days=self.training_days)
        onset = healthy.end - timedelta(days=3)
        faults = (
            Fault(FaultKind.BEARING_HEATING, name, HEATED[0], onset, 15.0, 0.0)
            for name in healthy.turbine_names
        )
        return replace(healthy, faults=tuple(faults))


BASE = Size()
WARM_UP = Size(training_days=30, scored_days=4)
LARGER = {
    "rows": replace(BASE, training_days=TIMES * BASE.training_days, scored_days=TIMES * BASE.scored_days),
    "sensors": replace(BASE, sensors=TIMES * BASE.sensors),
    "turbines": replace(BASE, turbines=TIMES * BASE.turbines),
}


@dataclass(frozen=True)
class SimulatedFarm:
    settings: Settings
    spec: FarmSpec
    history: Path
    live_samples: list[list[dict[str, object]]]


@dataclass(frozen=True)
class Cost:
    processor_seconds: float  # of all threads; a busy machine does not stretch these as it does the clock
    megabytes: float  # the peak of the whole process


Work = Callable[[Database, SimulatedFarm], None]


def simulate(size: Size, settings: Settings) -> SimulatedFarm:
    spec, history = size.spec, settings.home / "history.csv"
    signals, live = signals_of(spec), spec.stamps[-LIVE_SAMPLES:]
    before = {name: frame.iloc[:-LIVE_SAMPLES] for name, frame in signals.items()}
    rows = pd.concat(before, names=["turbine", "timestamp"]).reset_index()
    rows["timestamp"] = rows["timestamp"].dt.as_unit("s")
    csv.write_csv(pa.Table.from_pandas(rows), history, csv.WriteOptions(quoting_style="none"))
    samples = [as_rows(signals, live[number : number + 1]) for number in range(LIVE_SAMPLES)]
    return SimulatedFarm(settings, spec, history, samples)


def _import(database: Database, farm: SimulatedFarm) -> None:
    run_import(database, [file_source(farm.history, ReadOptions(any_time=True))], farm=FARM)


def _train(database: Database, farm: SimulatedFarm) -> None:
    with database.reading() as session:
        turbines = list_turbines(session, get_farm(session, FARM))
    for turbine in turbines:
        train_turbine(database, turbine.id, end=farm.spec.train_until)


def _score(database: Database, farm: SimulatedFarm) -> None:
    with database.reading() as session:
        due = due_turbines(session)
    if len(due) != farm.spec.turbines:
        raise RuntimeError(f"Only {len(due)} of {farm.spec.turbines} turbines are due for scoring.")
    for turbine_id in due:
        score_turbine(database, turbine_id)


def _live(database: Database, farm: SimulatedFarm) -> None:
    for sample in farm.live_samples:
        run_import(database, [rows_source(sample, ReadOptions(any_time=True))], farm=FARM)
        _score(database, farm)


WORKS: dict[str, Work] = {
    "Import": _import,
    "Train, both methods": _train,
    "Score": _score,
    f"{LIVE_SAMPLES} live samples": _live,
}


def _cost_in_this_process(work: Work, warm_up: SimulatedFarm, farm: SimulatedFarm) -> Cost:
    with closing(open_database(warm_up.settings)) as database:
        work(database, warm_up)
    with closing(open_database(farm.settings)) as database:
        Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
        began = time.process_time()
        work(database, farm)
        seconds = time.process_time() - began
    (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Cost(seconds, int(peak) * 1024 / 1e6)


def measure(size: Size) -> Iterator[tuple[str, Cost]]:
    """On SQLite, whose share of the work is within the measured process."""
    spawning = multiprocessing.get_context("spawn")
    with (
        scratch_settings() as small,
        scratch_settings() as settings,
        ProcessPoolExecutor(1, spawning, max_tasks_per_child=1) as pool,
    ):
        warm_up, farm = simulate(WARM_UP, small), simulate(size, settings)
        for name, work in WORKS.items():
            yield name, pool.submit(_cost_in_this_process, work, warm_up, farm).result()


def _row(size: str, work: str, cost: Cost, base: Cost) -> str:
    cells = (
        f"{cost.processor_seconds:.2f} s",
        f"{cost.processor_seconds / base.processor_seconds:.1f}",
        f"{cost.megabytes:,.0f} MB",
        f"{cost.megabytes / base.megabytes:.2f}",
    )
    return f"| {size} | {work} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=LARGER, default=list(LARGER), help="what to multiply")
    options, began = parser.parse_args(), time.monotonic()
    print(
        f"Simulated, on SQLite. The base is {BASE.turbines} turbine of {BASE.sensors} sensors, with "
        f"{BASE.training_days} days to learn from and {BASE.scored_days} to score.\n"
    )
    print(
        "| Size | Work | Processor time | Times the base | Peak memory | Times the base |\n"
        + "|---" * 6
        + "|"
    )
    base = dict(measure(BASE))
    for work, cost in base.items():
        print(_row("Base", work, cost, cost), flush=True)
    for name in options.only:
        for work, cost in measure(LARGER[name]):
            print(_row(f"{TIMES} × {name}", work, cost, base[work]), flush=True)
    print(f"\nThe run took {(time.monotonic() - began) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
