"""Measure the production account: losses and changes of yield added to real signals, and a year of 80 turbines.

python -m benchmarks.production [--only losses|outages|uplift|speed] [--trials 25] [--seed 0] [--postgresql URL]
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np

from app.database.connection import open_database
from benchmarks.installation import scratch_settings
from benchmarks.offshore.report import HEADER, Row
from benchmarks.production import added_losses, added_uplift, large_farm
from benchmarks.trained_farm import DATA

MEDIAN_AIM, WORST_AIM, PAGE_AIM_SECONDS = 0.05, 0.10, 0.3
SHORTFALL_AIM, UPLIFT_AIM, COVERAGE_AIM, SEASON_AIM = 0.20, 0.005, 0.8, 0.05


def loss_rows(count: int, seed: int) -> Iterator[Row]:
    for data_set in added_losses.DATA_SETS:
        with scratch_settings() as settings, closing(open_database(settings)) as database:
            added_losses.import_data_set(database, DATA, data_set)
            for number, fault in enumerate(added_losses.FAULTS):
                trials = islice(added_losses.trials(database, data_set, fault, 100 * seed + number), count)
                errors = np.abs([trial.error for trial in trials])
                median, worst = np.median(errors), errors.max()
                over = f"{np.count_nonzero(errors > WORST_AIM)} of {count} over {WORST_AIM:.0%}"
                row = Row(f"{data_set.name}: {fault.name}", f"median {median:.1%}, worst {worst:.1%}; {over}")
                met = bool(median <= MEDIAN_AIM and worst <= WORST_AIM)
                yield (
                    replace(row, aim=f"median {SHORTFALL_AIM:.0%}", met=bool(median <= SHORTFALL_AIM))
                    if fault.share < 1
                    else replace(row, aim=f"{MEDIAN_AIM:.0%}, {WORST_AIM:.0%}", met=met)
                )


def outage_rows() -> Iterator[Row]:
    data_set = added_losses.DATA_SETS[1]
    with scratch_settings() as settings, closing(open_database(settings)) as database:
        added_losses.import_data_set(database, DATA, data_set)
        for name, span in added_losses.LONG_OUTAGES.items():
            found = list(added_losses.long_outages(database, data_set, *span))
            shares, errors = [share for share, _ in found], [trial.error for _, trial in found]
            figures = f"available {min(shares):.1%} to {max(shares):.1%}; loss {min(errors):+.1%} to {max(errors):+.1%}"
            met = bool(np.abs(errors).max() <= WORST_AIM)
            yield Row(f"{data_set.name}: each turbine down {name}", figures, f"{WORST_AIM:.0%}", met)


def uplift_rows(count: int, seed: int) -> Iterator[Row]:
    for data_set in added_losses.DATA_SETS:
        with scratch_settings() as settings, closing(open_database(settings)) as database:
            added_losses.import_data_set(database, DATA, data_set)
            trials = list(islice(added_uplift.trials(database, data_set, seed), count))
            errors = np.abs([each.error for each in trials])
            low, high = np.array([each.untouched.interval for each in trials]).T
            held, sizes = (
                int(((low <= 0) & (high >= 0)).sum()),
                np.abs([each.untouched.change for each in trials]),
            )
            yield Row(
                f"{data_set.name}: error of an added change",
                f"median {np.median(errors):.2%}, worst {errors.max():.2%}",
                f"{UPLIFT_AIM:.1%}",
                bool(errors.max() <= UPLIFT_AIM),
            )
            yield Row(
                f"{data_set.name}: untouched intervals that hold zero",
                f"{held} of {count}; median ±{np.median(high - low) / 2:.1%}; median change {np.median(sizes):.1%}",
                f"{COVERAGE_AIM:.0%}",
                held >= COVERAGE_AIM * count,
            )
            for density_only in (True, False):
                shares = added_uplift.seasons(database, data_set, density_only=density_only)
                name = (
                    f"{data_set.name}: winter's curve over summer's" + ", by air density only" * density_only
                )
                row = Row(name, f"{min(shares):+.1%} to {max(shares):+.1%}")
                met = bool(np.abs(shares).max() < SEASON_AIM)
                yield row if density_only else replace(row, aim=f"{SEASON_AIM:.0%}", met=met)


def speed_rows(server: str | None) -> Iterator[Row]:
    with scratch_settings(server) as settings, closing(open_database(settings)) as database:
        for name, seconds in large_farm.timings(
            database, settings, large_farm.build_farm(database, 80)
        ).items():
            if name.startswith("A year's"):
                yield Row(name, f"{seconds:.3f} s", f"{PAGE_AIM_SECONDS} s", seconds <= PAGE_AIM_SECONDS)
            else:
                yield Row(name, f"{seconds:.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.production", description=__doc__)
    parser.add_argument("--only", choices=("losses", "outages", "uplift", "speed"))
    parser.add_argument("--trials", type=int, default=25, help="of each fault on each farm")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to measure the speed")
    options = parser.parse_args()
    print(HEADER)
    missed = False
    for name, rows in (
        ("losses", loss_rows(options.trials, options.seed)),
        ("outages", outage_rows()),
        ("uplift", uplift_rows(options.trials, options.seed)),
        ("speed", speed_rows(options.postgresql)),
    ):
        for row in rows if options.only in (None, name) else ():
            print(row, flush=True)
            missed |= row.met is False
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
