"""Judge the models on episodes that they have not seen, at the true class balance."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import confusion_matrix, precision_recall_curve

from app.analysis.diagnosis.examples import Examples, assign_folds
from app.analysis.diagnosis.fitting import (
    FOREST_ROWS,
    balance,
    balance_for_svm,
    fit_forest,
    fit_svm,
    forest_scores,
    sample_classes,
)
from app.analysis.diagnosis.labels import OTHER
from app.analysis.diagnosis.models import apply_thresholds
from app.analysis.diagnosis.report import Balancing, ModelKind, Scores
from app.analysis.diagnosis.rules import diagnose_by_tree, grow_tree

_SENSORS_PER_PASS = 32


@dataclass(frozen=True)
class Evaluation:
    """Each row's class according to models that did not see its fold, and importances as (class, sensor)."""

    diagnosed: dict[ModelKind, np.ndarray]
    by_rules: np.ndarray  # (class, row), true where the class's own tree fires
    importances: np.ndarray
    thresholds: dict[ModelKind, np.ndarray] = field(
        default_factory=dict
    )  # chosen on all folds, for later rows


def evaluate(examples: Examples, *, balancing: Balancing) -> Evaluation:
    values, labels, classes = examples.values, examples.labels, len(examples.episodes)
    folds = assign_folds(examples.rows)
    held_outs = [folds == fold for fold in np.unique(folds)]
    scores = {kind: np.zeros((len(labels), classes)) for kind in (ModelKind.FOREST, ModelKind.SVM)}
    trainings, importances = [], []
    for held_out in held_outs:
        seen, seen_labels, unseen = values[~held_out], labels[~held_out], values[held_out]
        trainings.append(balance(seen, seen_labels, balancing=balancing, rows=FOREST_ROWS))
        forest = fit_forest(trainings[-1])
        svm = fit_svm(balance_for_svm(seen, seen_labels, balancing=balancing), classes=classes)
        scores[ModelKind.FOREST][held_out] = forest_scores(forest, unseen, classes=classes)
        scores[ModelKind.SVM][held_out] = svm.scores(unseen)
        importances.append(_permutation_importances(forest, unseen, labels[held_out], classes=classes))

    diagnosed = {kind: np.zeros(len(labels), dtype=int) for kind in scores}
    for (kind, own), held_out in product(scores.items(), held_outs):
        elsewhere = _choose_thresholds(own[~held_out], labels[~held_out], examples.weights[~held_out])
        diagnosed[kind][held_out] = apply_thresholds(own[held_out], elsewhere)

    by_rules = np.zeros((classes, len(labels)), dtype=bool)
    for importance, training, held_out in zip(importances, trainings, held_outs, strict=True):
        elsewhere = np.sum(importances, axis=0) - importance  # the fold's own rows must not pick its sensors
        for label in range(1, classes):
            tree = grow_tree(examples, training, label=label, importances=elsewhere[label], rows=~held_out)
            by_rules[label, held_out] = diagnose_by_tree(tree, examples, np.flatnonzero(held_out))
    folds_with_class = np.sum([np.isin(range(classes), labels[rows]) for rows in held_outs], axis=0)
    return Evaluation(
        diagnosed,
        by_rules,
        np.sum(importances, axis=0) / np.maximum(folds_with_class, 1)[:, None],
        {kind: _choose_thresholds(own, labels, examples.weights) for kind, own in scores.items()},
    )


def _choose_thresholds(scores: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return for each class the score from which on its F1 is highest, at the true frequency of the classes.

    A model that was fitted on balanced classes overrates the rare ones, so its highest score is no good guide.
    """
    thresholds = np.full(scores.shape[1], 0.5)
    for label in np.setdiff1d(labels, [OTHER]):
        precision, recall, levels = precision_recall_curve(
            labels == label, scores[:, label], sample_weight=weights
        )
        best = np.argmax((precision * recall / np.maximum(precision + recall, 1e-12))[:-1])
        thresholds[label] = (levels[best] + levels[max(best - 1, 0)]) / 2  # in the middle of a clear gap
    return thresholds


def _permutation_importances(
    forest: RandomForestClassifier, values: np.ndarray, labels: np.ndarray, *, classes: int
) -> np.ndarray:
    """How far shuffling each sensor narrows the gap between a class's score on its own rows and on others.

    scikit-learn's own function gives one figure for all classes, and each fault needs its own sensors.
    """
    chosen = sample_classes(labels, other=400, fault=80)
    values, members = values[chosen], labels[chosen, None] == np.arange(classes)
    inside, outside = members.sum(axis=0), (~members).sum(axis=0)
    contrast = (members / np.maximum(inside, 1) - ~members / np.maximum(outside, 1)) * (inside > 0)
    order = np.random.default_rng(0).permutation(len(values))
    gaps = []
    for first in range(0, values.shape[1], _SENSORS_PER_PASS):
        sensors = np.arange(first, min(first + _SENSORS_PER_PASS, values.shape[1]))
        shuffled = np.tile(values, (len(sensors), 1, 1))
        shuffled[np.arange(len(sensors)), :, sensors] = values[order][:, sensors].T
        scores = forest_scores(forest, shuffled.reshape(-1, values.shape[1]), classes=classes)
        gaps.append((scores.reshape(len(sensors), -1, classes) * contrast).sum(axis=1))
    intact = (forest_scores(forest, values, classes=classes) * contrast).sum(axis=0)
    return (intact - np.concatenate(gaps)).T


def count_confusion(examples: Examples, diagnosed: np.ndarray) -> np.ndarray:
    classes = range(len(examples.episodes))
    return confusion_matrix(examples.labels, diagnosed, labels=classes, sample_weight=examples.weights)


def score_class(examples: Examples, label: int, diagnosed: np.ndarray) -> Scores:
    """`diagnosed` marks the rows that were given the class."""
    weights, true = examples.weights, examples.labels == label
    hits, claimed, actual = (float(weights[rows].sum()) for rows in (true & diagnosed, diagnosed, true))
    if not hits:
        return Scores(0.0, 0.0, 0.0)
    return Scores(precision=hits / claimed, recall=hits / actual, f1=2 * hits / (claimed + actual))
