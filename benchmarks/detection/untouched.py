"""The alerts of farms to which nothing was added."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from app.demo.files import write_farm
from app.demo.spec import FarmSpec
from app.vocabulary import AlertKind, Severity
from benchmarks.detection import report
from benchmarks.trained_farm import DATA, TrainedTurbine, imported, train_all

EIGHT_MONTHS = 243
YEAR = pd.Timedelta(days=365)
_KINDS = [kind for kind in AlertKind if kind not in (AlertKind.DATA_GAP, AlertKind.RULE)]


def la_haute_borne(seed: int = 0) -> list[TrainedTurbine]:
    """Trained on eight unfiltered months, as is the simulated farm."""
    with imported(sorted((DATA / "la-haute-borne").iterdir())) as database:
        return train_all(database, pd.Timestamp("2014-09-01", tz="UTC"), seed=seed)


def simulated(seed: int) -> list[TrainedTurbine]:
    spec = FarmSpec(days=EIGHT_MONTHS + 365, training_days=EIGHT_MONTHS, seed=seed)
    with tempfile.TemporaryDirectory() as folder, imported(write_farm(spec, Path(folder))) as database:
        return train_all(database, pd.Timestamp(spec.train_until))


def counts(name: str, farm: Sequence[TrainedTurbine]) -> list[object]:
    problems = [problem for each in farm for problem in each.problems(each.untouched)]
    found = Counter(problem.finding.kind for problem in problems)
    grave = Counter(problem.finding.kind for problem in problems if problem.severity is not Severity.INFO)
    years = sum((each.signals.index[-1] - each.signals.index[0]) / YEAR for each in farm)
    return [
        name,
        f"{years:.1f}",
        *(f"{found[kind]} ({grave[kind]})" if found[kind] else 0 for kind in _KINDS),
    ]


def counts_table(rows: Sequence[Sequence[object]]) -> str:
    """In brackets, the warnings and critical alerts among them."""
    return report.table(
        ["Farm", "Turbine-years", *(kind.replace("_", " ").capitalize() for kind in _KINDS)], rows
    )
