"""Measure detection quality beside energy-fault-detector, and print Markdown."""

import argparse
from collections import defaultdict
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from sqlalchemy import select

from app.database.connection import Database
from app.fleet.tables import LogbookEntry, Turbine
from benchmarks.detection import components, farm_shifts, repairs, report, untouched
from benchmarks.detection.care import care_scores
from benchmarks.detection.component_faults import SUDDEN
from benchmarks.detection.faults import draw_faults, inject, listed_faults
from benchmarks.detection.grading import Incident, incidents_of
from benchmarks.detection.ours import SHIPPED, our_alerts
from benchmarks.detection.report import Record
from benchmarks.detection.theirs import Setting, rival_events
from benchmarks.rival.environment import DEFAULT_FOLDER, rival_python
from benchmarks.trained_farm import DATA, EDP_TRAINED_UNTIL, TrainedTurbine, edp_files, imported, train_all

ALERT_BUDGET = 30
PARTS = ("sensors", "components", "repairs", "shifts", "untouched", "other-farms")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for the fresh faults and the simulated farm")
    parser.add_argument("--training-seed", type=int, default=0)
    parser.add_argument(
        "--other-seeds", type=int, default=4, metavar="N", help="more trainings, to show how much is luck"
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=5, help="of ten fresh faults on each turbine")
    parser.add_argument("--no-rival", action="store_true", help="leave out energy-fault-detector")
    parser.add_argument("--edp-only", action="store_true", help="leave out the other farms")
    parser.add_argument("--rival-environment", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
    parser.add_argument("--care", type=Path, metavar="FOLDER", help="only the CARE score, on that data set")
    options = parser.parse_args()
    if options.care:
        scores = care_scores(options.care, rival_python(options.rival_environment))
        print(
            report.table(
                ["Detector", "CARE score"], ([name, f"{score:.3f}"] for name, score in scores.items())
            )
        )
        return
    python = None if options.no_rival else rival_python(options.rival_environment)
    with imported(edp_files()) as database:
        edp, incidents = (
            train_all(database, EDP_TRAINED_UNTIL, seed=options.training_seed),
            _incidents(database),
        )
    if "sensors" in options.parts:
        measure_sensor_faults(edp, incidents, python, options.seed, options.rounds)
    if "components" in options.parts:
        measure_component_faults(edp, python, options.seed)
    if "repairs" in options.parts:
        print(repairs.repairs_table(repairs.repair_trials(edp, options.seed, 40)), flush=True)
    if "shifts" in options.parts:
        print(farm_shifts.shifts_table(edp, farm_shifts.draw_shifts(edp, options.seed)), flush=True)
    if "untouched" in options.parts:
        seeds = range(options.training_seed + 1, options.training_seed + 1 + options.other_seeds)
        print(measure_untouched(edp, seeds), flush=True)
    if "other-farms" in options.parts and not options.edp_only:
        farm = untouched.la_haute_borne(options.training_seed)
        rows = [
            untouched.counts("La Haute Borne", farm),
            untouched.counts("Simulated, healthy", untouched.simulated(options.seed)),
        ]
        print(untouched.counts_table(rows))
        print(components.sudden_table(components.sudden_trials(farm, options.seed, 20, SUDDEN[:-1])))


def measure_component_faults(farm: list[TrainedTurbine], python: Path | None, seed: int) -> None:
    sudden, slow = components.sudden_trials(farm, seed, 20), components.slow_trials(farm, seed, 60)
    rival = components.rival_finds(python, [*chain(*sudden), *slow]) if python else None
    print(components.sudden_table(sudden, rival), components.slow_table(slow, rival), sep="\n", flush=True)
    print(components.harmless_table(components.harmless_trials(farm, seed, 12)), flush=True)


def measure_sensor_faults(
    turbines: list[TrainedTurbine], incidents: list[Incident], python: Path | None, seed: int, rounds: int
) -> None:
    listed, random = listed_faults(DATA / "edp" / "injected-faults.csv"), np.random.default_rng(seed)
    records: dict[str, Record] = defaultdict(Record)
    grid: dict[Setting | None, Record] = defaultdict(Record)
    for trained in turbines:
        name = trained.turbine.name
        faults = [[], [fault for fault in listed if fault.turbine == name]]
        faults += [draw_faults(name, trained.signals, random) for _ in range(rounds)]
        variants = [(inject(trained.signals, some), some) for some in faults]
        ours = [our_alerts(trained, signals) for signals, _ in variants]
        for method in ours[0]:
            records[method].add([alerts[method] for alerts in ours], faults)
        for tuned in (False, True) if python else ():
            for setting, events in rival_events(python or Path(), trained, variants, tuned=tuned).items():
                grid[setting].add(events, faults)
    if grid:
        records["energy-fault-detector, defaults"] = grid.pop(None)
        # Its settings are chosen with the answers in hand, which can only flatter it.
        ranked = sorted(grid, key=lambda setting: (-len(grid[setting].named), len(grid[setting].untouched)))
        quiet = [setting for setting in ranked if len(grid[setting].untouched) <= ALERT_BUDGET]
        for setting in dict.fromkeys([ranked[0], *quiet[:1]]):
            records[f"energy-fault-detector, tuned: {setting}"] = grid[setting]
    print(report.comparison(records, incidents, (EDP_TRAINED_UNTIL, turbines[0].signals.index[-1])))
    print(report.details(records[SHIPPED], incidents), end="\n\n", flush=True)


def measure_untouched(farm: list[TrainedTurbine], seeds: range) -> str:
    """Also under models that differ only in their random start, and under one of two summer months."""
    rows = [untouched.counts("EDP", farm)]
    with imported(edp_files()) as database:
        rows += [
            untouched.counts(f"EDP, training seed {seed}", train_all(database, EDP_TRAINED_UNTIL, seed=seed))
            for seed in seeds
        ]
        summer = train_all(database, EDP_TRAINED_UNTIL + pd.DateOffset(months=2), start=EDP_TRAINED_UNTIL)
    return untouched.counts_table([*rows, untouched.counts("EDP, trained on June and July 2017", summer)])


def _incidents(database: Database) -> list[Incident]:
    entries = select(Turbine.name, LogbookEntry.component, LogbookEntry.logged_at, LogbookEntry.remarks).join(
        Turbine
    )
    with database.reading() as session:
        rows = session.execute(
            entries.where(Turbine.last_stamp.is_not(None), LogbookEntry.logged_at >= EDP_TRAINED_UNTIL)
        )
        return incidents_of(
            pd.DataFrame(list(rows), columns=["turbine", "component", "logged_at", "remarks"])
        )


if __name__ == "__main__":
    main()
