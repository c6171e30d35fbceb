"""From a farm's signals and status log to a diagnoser, with a report of how far to trust it."""

from collections.abc import Callable, Collection, Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from app.analysis.diagnosis.evaluation import Evaluation, count_confusion, evaluate, score_class
from app.analysis.diagnosis.examples import Examples, gather_examples
from app.analysis.diagnosis.explanation import explain_row
from app.analysis.diagnosis.fitting import (
    FOREST_ROWS,
    balance,
    balance_for_svm,
    export_forest,
    fit_forest,
    fit_svm,
)
from app.analysis.diagnosis.labels import OTHER
from app.analysis.diagnosis.models import Diagnoser
from app.analysis.diagnosis.report import (
    MIN_EPISODES,
    MIN_F1,
    DiagnosisReport,
    DiagnosisSettings,
    ExplainedRow,
    FaultClass,
    ModelKind,
    SensorImportance,
)
from app.analysis.diagnosis.rules import TOP_SENSORS, grow_tree, write_rules

_NORMAL_ROWS = 500
_LISTED_SENSORS = 15


def train_diagnoser(
    read_signals: Callable[[str], pd.DataFrame],
    events: pd.DataFrame,
    *,
    settings: DiagnosisSettings,
    units: Mapping[str, str],
    messages: Mapping[str, str],
    fault_codes: Collection[str] = (),
) -> tuple[Diagnoser, DiagnosisReport]:
    """Evaluate on held-out episodes, then fit on all. The same input always gives the same result.

    `events` has the columns turbine, code, starts_at and ends_at. Rows near any of `fault_codes`, picked or
    not, do not count as normal operation in explanations.
    """
    lead = timedelta(minutes=settings.lead_minutes)
    examples = gather_examples(read_signals, events, codes=settings.codes, fault_codes=fault_codes, lead=lead)
    evaluation = evaluate(examples, balancing=settings.balancing)
    model = _better_model(examples, evaluation) if settings.model is ModelKind.BEST else settings.model
    diagnosed = evaluation.diagnosed[model]

    values, labels, count = examples.values, examples.labels, len(examples.episodes)
    training = balance(values, labels, balancing=settings.balancing, rows=FOREST_ROWS)
    diagnoser = Diagnoser(
        codes=settings.codes,
        sensors=examples.sensors,
        units=tuple(units.get(sensor, "") for sensor in examples.sensors),
        normal=_normal_rows(examples),
        model=export_forest(fit_forest(training), classes=count)
        if model is ModelKind.FOREST
        else fit_svm(balance_for_svm(values, labels, balancing=settings.balancing), classes=count),
        thresholds=evaluation.thresholds[model],
    )

    classes = []
    for label, code in enumerate(settings.codes, start=1):
        by_model = {
            kind: score_class(examples, label, found == label) for kind, found in evaluation.diagnosed.items()
        }
        scores, episodes = by_model[model], int(examples.episodes[label])
        doubt, importances = _doubt(episodes, scores.f1), evaluation.importances[label]
        tree = example = None
        if doubt is None:
            everything = np.ones(len(labels), dtype=bool)
            tree = grow_tree(
                examples, training, label=label, importances=importances, rows=everything, units=units
            )
            example = _example(diagnoser, examples, code, (labels == label) & (diagnosed == label))
        classes.append(
            FaultClass(
                code=code,
                message=messages.get(code, ""),
                episodes=episodes,
                rows=round(examples.weights[labels == label].sum()),
                precision=scores.precision,
                recall=scores.recall,
                f1=scores.f1,
                reliable=doubt is None,
                doubt=doubt,
                forest=by_model[ModelKind.FOREST],
                svm=by_model[ModelKind.SVM],
                rules_scores=score_class(examples, label, evaluation.by_rules[label]),
                importances=_ranked(examples, importances)[:TOP_SENSORS],
                tree=tree,
                rules=write_rules(tree) if tree else (),
                example=example,
                chance_f1=float(examples.weights[labels == label].sum() / examples.weights.sum()),
            )
        )
    confusion = count_confusion(examples, diagnosed).round().astype(int)
    return diagnoser, DiagnosisReport(
        classes=tuple(classes),
        model=model,
        other=score_class(examples, OTHER, diagnosed == OTHER),
        confusion=tuple(map(tuple, confusion.tolist())),
        importances=_ranked(examples, evaluation.importances[1:].mean(axis=0))[:_LISTED_SENSORS],
        turbines=tuple(examples.rows["turbine"].unique()),
        rows=round(examples.weights.sum()),
        sampled=bool((examples.weights > 1).any()),
    )


def _better_model(examples: Examples, evaluation: Evaluation) -> ModelKind:
    def total_f1(kind: ModelKind) -> float:
        faults = range(1, len(examples.episodes))
        return sum(score_class(examples, label, evaluation.diagnosed[kind] == label).f1 for label in faults)

    return max(evaluation.diagnosed, key=total_f1)


def _doubt(episodes: int, f1: float) -> str | None:
    if episodes < MIN_EPISODES:
        return f"Too few episodes: {episodes}, and {MIN_EPISODES} are needed."
    if f1 < MIN_F1:
        return f"Not recognised in held-out episodes: F1 is under {MIN_F1}."
    return None


def _normal_rows(examples: Examples) -> np.ndarray:
    other = examples.labels == OTHER
    quiet = other & examples.rows["normal"].to_numpy()
    rows = np.flatnonzero(quiet if quiet.sum() >= _NORMAL_ROWS else other)
    return examples.values[np.random.default_rng(0).permutation(rows)[:_NORMAL_ROWS]]


def _ranked(examples: Examples, importances: np.ndarray) -> tuple[SensorImportance, ...]:
    order = np.argsort(-importances, kind="stable")
    return tuple(SensorImportance(examples.sensors[column], float(importances[column])) for column in order)


def _example(diagnoser: Diagnoser, examples: Examples, code: str, recognised: np.ndarray) -> ExplainedRow:
    """The middle row of the newest episode that was recognised while held out."""
    rows = examples.rows[recognised]
    newest = rows.loc[rows["episode"].idxmax()]
    episode = rows[(rows["episode"] == newest["episode"]) & (rows["turbine"] == newest["turbine"])]
    middle = episode.iloc[len(episode) // 2]
    explanation = explain_row(diagnoser, examples.values[middle.name], code=code)
    return ExplainedRow(middle["turbine"], middle["stamp"].to_pydatetime(), explanation)
