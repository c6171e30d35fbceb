"""One turbine's trained detectors."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import safetensors
import safetensors.numpy

from app.analysis.fitted_models import FittedModels, fit_models
from app.analysis.judging.in_memory import ScoredRows, score_in_memory
from app.analysis.normal_behaviour.explanation import explain_signals
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.rows import RowMemory, judge_rows, score_rows
from app.analysis.normal_behaviour.training import Reference, learn_model
from app.errors import InvalidInputError
from app.monitoring.scoring.findings import describe_causes, draft_alert
from app.monitoring.threads import single_threaded
from app.monitoring.training.reading import AFTER_FAILURE, BEFORE_FAILURE, primary_sensors
from app.times import as_utc
from app.vocabulary import Assessment, Solver
from rotorwatch import _figures
from rotorwatch._signals import as_plain, from_plain, on_grid, traits_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_FORMAT = 2
_DETECTORS = "detectors/"
_CAUSE_COLUMNS = [
    "sensor",
    "importance",
    "deviation",
    "unit",
    "component",
    "interval",
    "explained",
    "alternatives",
]
_ALERT_COLUMNS = (
    "kind severity title summary starts_at raised_at ends_at "
    "sensor deviation unit energy_lost_mwh sources checks"
)


class Model:
    """Made by `train` or `load`. Each method takes the turbine's signals for any stretch of time."""

    def __init__(self, setup: Setup, knowledge: FittedModels) -> None:
        self._setup, self._fitted = knowledge.applied_to(setup), knowledge

    @property
    def sensors(self) -> list[str]:
        """Those that the autoencoder reconstructs."""
        return list(self._setup.columns[: self._setup.model.inputs])

    @property
    def blind_spots(self) -> dict[str, str]:
        """The detectors that cannot work on this turbine, and why."""
        return self._fitted.refusals | self._fitted.failures

    def score(self, signals: pd.DataFrame) -> pd.DataFrame:
        """By time: `score`, its `threshold`, and `assessment`, which says why a row without a score has none."""
        index, assessment, scores, _ = self._reconstruct(signals)
        reasons = pd.Categorical.from_codes(assessment, [each.name.lower() for each in Assessment])
        return pd.DataFrame(
            {"score": scores, "threshold": self._setup.model.threshold, "assessment": reasons}, index
        )

    def residuals(self, signals: pd.DataFrame) -> pd.DataFrame:
        """Measured minus reconstructed, by time and sensor, in each sensor's unit."""
        index, _, _, residuals = self._reconstruct(signals)
        return pd.DataFrame(residuals * self._setup.model.scaling.spread, index, self.sensors)

    def explain(self, signals: pd.DataFrame, *, solver: str = "sparse") -> pd.DataFrame:
        """ARCANA's causes, the most important first. `solver` may also be "published" or "reconstruction"."""
        if solver not in list(Solver):
            raise InvalidInputError(f"The solver must be one of: {', '.join(Solver)}.")
        rows = self._checked(signals)[list(self._setup.columns)]
        with single_threaded():
            found, _ = explain_signals(self._setup.model, rows, _no_modes(rows), solver=Solver(solver))
        return pd.DataFrame(
            [cause.model_dump() for cause in describe_causes(found.causes, self._setup)],
            columns=_CAUSE_COLUMNS,
        )

    def alerts(
        self,
        signals: pd.DataFrame,
        *,
        neighbours: Iterable[tuple["Model", pd.DataFrame]] = (),
        sensitivity: float = 1.0,
    ) -> pd.DataFrame:
        """The oldest first. `neighbours` are other turbines' models and signals, the nearest first."""
        if not sensitivity > 0:
            raise InvalidInputError("The sensitivity must be above 0. The default is 1.")
        with single_threaded():
            others = [model._run(rows, sensitivity) for model, rows in neighbours]
            problems = self._run(signals, sensitivity).problems(others)
        rows = []
        for draft in (draft_alert(problem, self._setup) for problem in problems):
            first = draft.causes[0].model_dump() if draft.causes else {}
            rows.append(first | vars(draft) | {"kind": str(draft.kind), "severity": str(draft.severity)})
        alerts = pd.DataFrame(rows, columns=_ALERT_COLUMNS.split())
        times = {
            name: pd.to_datetime(alerts[name], utc=True) for name in ("starts_at", "raised_at", "ends_at")
        }
        return alerts.assign(**times).astype({"deviation": float, "energy_lost_mwh": float})

    def heatmap(self, signals: pd.DataFrame) -> "Figure":
        """The reconstruction error by sensor and time: orange for too high, blue for too low."""
        index, _, _, residuals = self._reconstruct(signals)
        return _figures.heatmap(pd.DataFrame(residuals / self._setup.model.scatter, index, self.sensors))

    def importance_bars(self, signals: pd.DataFrame, *, solver: str = "sparse") -> "Figure":
        """The causes of `explain`."""
        return _figures.importance_bars(self.explain(signals, solver=solver))

    def save(self, path: str | PathLike[str]) -> None:
        """One safetensors file. It holds no code, so loading a stranger's is safe."""
        setup = self._setup
        arrays = setup.model.to_arrays() | {
            _DETECTORS + name: array for name, array in self._fitted.to_arrays().items()
        }
        traits = {name: as_plain(each) for name, each in setup.traits.items()}
        about = {
            "format": _FORMAT,
            "columns": list(setup.columns),
            "sensors": traits,
            "rated_power_kw": setup.rated_power_kw,
        }
        Path(path).write_bytes(safetensors.numpy.save(arrays, {"rotorwatch": json.dumps(about)}))

    def _checked(self, signals: pd.DataFrame) -> pd.DataFrame:
        signals = on_grid(signals)
        if missing := [name for name in self._setup.columns if name not in signals.columns]:
            raise InvalidInputError(
                f"The model needs these columns, if only as NaN: {', '.join(missing[:8])}."
            )
        return signals

    def _run(self, signals: pd.DataFrame, sensitivity: float) -> ScoredRows:
        signals = self._checked(signals)
        return score_in_memory(
            replace(self._setup, sensitivity=sensitivity), self._fitted, signals, _no_modes(signals)
        )

    def _reconstruct(
        self, signals: pd.DataFrame
    ) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray, np.ndarray]:
        model, rows = self._setup.model, self._checked(signals)[list(self._setup.columns)]
        judged = judge_rows(model, RowMemory.initial(model), rows, _no_modes(rows))
        scores, residuals = np.full(len(rows), np.nan), np.full((len(rows), model.inputs), np.nan)
        scores[judged.assessed], residuals[judged.assessed] = score_rows(
            model, judged.trusted[judged.assessed]
        )
        return rows.index, judged.assessment, scores, residuals


def train(
    signals: pd.DataFrame,
    *,
    failures: Sequence[datetime | str] = (),
    exclude: Collection[str] = (),
    rated_power_kw: float | None = None,
    seed: int = 0,
) -> Model:
    """Learn a turbine's normal behaviour. The month before each of the `failures`, and two days after, is left out."""
    signals = on_grid(signals)
    if unknown := [name for name in exclude if name not in signals.columns]:
        raise InvalidInputError(f"There is no sensor {unknown[0]!r} to exclude.")
    traits, (doubtful, faulty) = traits_of(signals), np.zeros((2, len(signals)), bool)
    for failure in (as_utc(pd.Timestamp(each).to_pydatetime()) for each in failures):
        doubtful |= (signals.index >= failure - BEFORE_FAILURE) & (signals.index < failure + AFTER_FAILURE)
        faulty |= (signals.index >= failure - BEFORE_FAILURE) & (signals.index < failure)
    reference = Reference(
        signals, traits, primary_sensors(signals, traits), _no_modes(signals), ~doubtful, faulty, exclude
    )
    with single_threaded():
        trained = learn_model(reference, seed=seed)
        setup = Setup(trained.model, trained.columns, traits, rated_power_kw)
        kept = signals.drop(columns=[name for name in exclude if name not in trained.columns])
        return Model(setup, fit_models(setup, kept, reference.modes, reference.normal))


def load(path: str | PathLike[str]) -> Model:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            about = json.loads((file.metadata() or {})["rotorwatch"])
    except (safetensors.SafetensorError, KeyError):
        raise InvalidInputError(f"{path} is not a model that Model.save has written.") from None
    if about["format"] > _FORMAT:
        raise InvalidInputError(f"{path} was saved by a later version of Rotorwatch. Upgrade to load it.")
    arrays = safetensors.numpy.load_file(path)
    traits = {name: from_plain(plain) for name, plain in about["sensors"].items()}
    learned = {
        name.removeprefix(_DETECTORS): array for name, array in arrays.items() if name.startswith(_DETECTORS)
    }
    return Model(
        Setup(TurbineModel.from_arrays(arrays), about["columns"], traits, about["rated_power_kw"]),
        FittedModels.from_arrays(learned),
    )


def _no_modes(signals: pd.DataFrame) -> np.ndarray:
    """Without a status log, stops and curtailment are told from the signals."""
    return np.zeros(len(signals), np.uint8)
