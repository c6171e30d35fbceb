"""The simulated farm, and the files that its operator would export."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from app.demo.sensors import sensor_traits
from app.demo.simulation import simulate_turbine
from app.demo.site import layout
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.vocabulary import STEP, STEPS_PER_DAY

FARM = "Simulated"
VETERAN = "WT01"  # the one turbine with a scored year
YEAR = timedelta(days=365)
SCORED = timedelta(days=7)
LIVE_SAMPLES = 48
FAULTY_EVERY = 5
NARROW_SENSORS = 8
NARROW_PERIODS = 6  # times the days to learn from, which makes two years at full size
ISO_UTC = "%Y-%m-%dT%H:%M:%SZ"


@dataclass(frozen=True)
class FarmFiles:
    """Each turbine has `days` to learn from and then a week to score. The veteran has a year to score."""

    parent: Path
    turbines: int
    sensors: int
    days: int

    @cached_property
    def spec(self) -> FarmSpec:
        healthy = FarmSpec(
            self.turbines, self.sensors, days=self.days + YEAR.days + 1, training_days=self.days
        )
        end = healthy.train_until + YEAR
        slow = Fault.usual(FaultKind.BEARING_HEATING, turbine=VETERAN, starts_at=end - timedelta(days=45))
        sudden = (
            replace(slow, turbine=name, starts_at=end - timedelta(days=3 + number % 4), growth_days=0)
            for number, name in enumerate(healthy.turbine_names[2::FAULTY_EVERY])
        )
        return replace(healthy, faults=(slow, *sudden))

    @property
    def end(self) -> datetime:
        """The midnight that the live samples run through."""
        return self.spec.train_until + YEAR

    @property
    def reference(self) -> tuple[datetime, datetime]:
        """Of all turbines but the veteran, which learns from its own first days."""
        return self.end - SCORED - timedelta(days=self.days), self.end - SCORED

    @property
    def live_from(self) -> datetime:
        return self.end - timedelta(hours=1)

    @property
    def folder(self) -> Path:
        return self.parent / f"simulated-{self.turbines}x{self.sensors}x{self.days}"

    @property
    def first_half(self) -> Path:
        """About 1 GB at full size."""
        return self.folder / "signals-1.csv"

    @property
    def narrow(self) -> Path:
        """A long history of a few sensors, only to be imported."""
        return self.folder / "narrow.csv"

    @property
    def the_rest(self) -> list[Path]:
        names = ("signals-2", "signals-veteran", "layout", "sensors", "status-log")
        return [self.folder / f"{name}.csv" for name in names]

    @property
    def live(self) -> Path:
        return self.folder / "live.csv"

    @property
    def trained(self) -> Path:
        """A backup of the farm once it is trained and scored."""
        return self.folder / "trained.backup"


def write_files(files: FarmFiles) -> None:
    """Unless they are there already. Signal files have the turbines' rows interleaved, as a farm's server does."""
    if (finished := files.folder / "finished").exists():
        return
    files.folder.mkdir(parents=True, exist_ok=True)
    second_half, veteran, places, descriptions, status_log = files.the_rest
    begin, everyone = files.reference[0], range(files.turbines)
    middle = begin + timedelta(days=(files.end - begin).days // 2)
    with (
        tempfile.TemporaryDirectory(dir=files.folder) as scratch,
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool,
    ):
        events = pd.concat(pool.map(partial(_simulate, files, Path(scratch)), everyone))
        write = partial(_write_signals, files, Path(scratch))
        for writing in [
            pool.submit(write, files.first_half, everyone, begin, middle),
            pool.submit(write, second_half, everyone, middle, files.live_from),
            pool.submit(write, veteran, range(1), files.spec.start, begin),
            pool.submit(write, files.live, everyone, files.live_from, files.live_from + LIVE_SAMPLES * STEP),
        ]:
            writing.result()
    events = events.rename(columns={"starts_at": "start", "ends_at": "end"})
    events.to_csv(status_log, index=False, date_format=ISO_UTC)
    layout(files.spec).to_csv(places, index=False)
    described = [(name, each.description, each.unit) for name, each in sensor_traits(files.sensors).items()]
    pd.DataFrame(described, columns=["sensor_name", "description", "unit"]).to_csv(descriptions, index=False)
    finished.touch()


def write_narrow_file(files: FarmFiles) -> None:
    """Unless it is there already."""
    if files.narrow.exists():
        return
    files.folder.mkdir(parents=True, exist_ok=True)
    days = NARROW_PERIODS * files.days  # that are over, since an import sets aside rows from the future
    spec = FarmSpec(files.turbines, days=days, start=files.end - timedelta(days=days))
    sensors = list(sensor_traits(spec.sensors))[:NARROW_SENSORS]
    signals = {
        name: simulate_turbine(spec, index).signals[sensors].to_numpy(copy=True)
        for index, name in enumerate(spec.turbine_names)
    }
    _write_interleaved(unfinished := files.narrow.with_suffix(".part"), spec.stamps, sensors, signals)
    unfinished.rename(files.narrow)


def _simulate(files: FarmFiles, scratch: Path, index: int) -> pd.DataFrame:
    """Leaves the signals in the scratch folder, and returns the status events."""
    turbine = simulate_turbine(files.spec, index)
    begin = files.spec.start if turbine.name == VETERAN else files.reference[0]
    np.save(scratch / f"{index}.npy", np.ascontiguousarray(turbine.signals[begin:].to_numpy()))
    return turbine.events[turbine.events["starts_at"].between(begin, files.live_from)]


def _write_signals(
    files: FarmFiles, scratch: Path, path: Path, indices: range, start: datetime, end: datetime
) -> None:
    stamps = pd.date_range(start, end, freq=STEP, inclusive="left")
    rows_to_end = (files.spec.end - start) // STEP
    signals = {
        files.spec.turbine_names[index]: np.load(scratch / f"{index}.npy", mmap_mode="r")[-rows_to_end:]
        for index in indices
    }
    _write_interleaved(path, stamps, list(sensor_traits(files.sensors)), signals)


def _write_interleaved(
    path: Path, stamps: pd.DatetimeIndex, sensors: list[str], signals: dict[str, np.ndarray]
) -> None:
    """Each turbine's signals begin at the first stamp."""
    header, names = ["turbine", "timestamp", *sensors], list(signals)
    with path.open("wb") as file:
        file.write(",".join(header).encode() + b"\n")
        for first in range(0, len(stamps), STEPS_PER_DAY):
            day = stamps[first : first + STEPS_PER_DAY]
            rows = np.stack([own[first : first + len(day)] for own in signals.values()], axis=1)
            keys = [pa.array(names * len(day)), pa.array(day.strftime(ISO_UTC).repeat(len(names)))]
            values = [pa.array(column, from_pandas=True) for column in rows.reshape(-1, len(sensors)).T]
            table = pa.table([*keys, *values], names=header)
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))
