"""Measure detection through repairs, on new turbines and with young models, with nobody retraining. Prints Markdown."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from app.demo.spec import FarmSpec
from benchmarks.detection.report import table
from benchmarks.renewal import joining, repaired, years
from benchmarks.renewal.sites import Site, site_of
from benchmarks.trained_farm import EDP_TRAINED_UNTIL, edp_files, train_all

_ON_EDP = ("repairs", "untouched", "sudden", "slow")
_PARTS = (*_ON_EDP, "creeping", "creeping-edp", "years")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.renewal", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    options = parser.parse_args()
    if set(options.parts) & set(_ON_EDP):
        with site_of(edp_files()) as site:
            _on_edp(site, options.parts, options.seed)
    farms: dict[str, Callable[[], years.Farm]] = {
        "creeping": partial(years.simulated, FarmSpec(turbines=10, days=425, seed=options.seed)),
        "creeping-edp": years.edp_from_june,
    }
    for part in (each for each in farms if each in options.parts):
        row = years.creeping_faults(farms[part](), np.random.default_rng(options.seed))
        print(table(["Raised before 8 °C", "Median size then", "Versions a turbine"], [row]), flush=True)
    if "years" in options.parts:
        print(years.five_years(options.seed), flush=True)


def _on_edp(site: Site, parts: list[str], seed: int) -> None:
    farm = train_all(site.database, EDP_TRAINED_UNTIL)
    if "repairs" in parts:
        print(repaired.faults_after_repairs(farm, seed), flush=True)
    if set(parts) & {"untouched", "sudden", "slow"}:
        site.score()
        print(joining.new_turbines(site, farm, parts, np.random.default_rng(seed)), flush=True)


if __name__ == "__main__":
    main()
