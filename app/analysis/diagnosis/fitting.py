"""Balance the classes and fit the forest and the SVM. Only ever given training rows."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from imblearn.over_sampling import SMOTE
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC
from sklearn.utils.class_weight import compute_sample_weight

from app.analysis.diagnosis.labels import OTHER
from app.analysis.diagnosis.models import Forest, SupportVectors, standardise
from app.analysis.diagnosis.report import Balancing

FOREST_ROWS = 10_000  # of the largest class, as in the thesis
SVM_ROWS = 2_500  # its cost grows with the square
_FAULT_SHARE = 0.2  # of that number, for each fault
_SMALLEST_UNDERSAMPLE = 100
_SMOTE_NEIGHBOURS = 5
_TREES = 60
_NO_RIVAL = 1e9


@dataclass(frozen=True)
class TrainingSet:
    """When balanced, every class has the same total weight, or about the same number of rows."""

    values: np.ndarray
    labels: np.ndarray
    weights: np.ndarray


def sample_classes(labels: np.ndarray, *, other: int, fault: int) -> np.ndarray:
    """The positions of at most `fault` rows of each fault, and `other` of the rest."""
    random = np.random.default_rng(0)
    return np.concatenate(
        [
            random.permutation(np.flatnonzero(labels == label))[: other if label == OTHER else fault]
            for label in np.unique(labels)
        ]
    )


def balance(values: np.ndarray, labels: np.ndarray, *, balancing: Balancing, rows: int) -> TrainingSet:
    other, fault = rows, int(rows * _FAULT_SHARE)
    if balancing is Balancing.UNDERSAMPLING:
        # Down to the smallest class, unless that is so small that nothing could be learnt.
        smallest = np.unique(labels, return_counts=True)[1].min()
        other = fault = min(fault, max(smallest, _SMALLEST_UNDERSAMPLE))
    elif balancing is Balancing.SMOTE:
        other = rows // 3
    chosen = sample_classes(labels, other=other, fault=fault)
    values, labels = values[chosen], labels[chosen]
    if balancing is Balancing.WEIGHTS:
        return TrainingSet(values, labels, compute_sample_weight("balanced", labels))
    if balancing is Balancing.SMOTE:
        values, labels = _oversample(values, labels)
    return TrainingSet(values, labels, np.ones(len(labels)))


def balance_for_svm(values: np.ndarray, labels: np.ndarray, *, balancing: Balancing) -> TrainingSet:
    """Unbalanced, an SVM gives every row to the largest class."""
    return balance(
        values,
        labels,
        balancing=Balancing.WEIGHTS if balancing is Balancing.NONE else balancing,
        rows=SVM_ROWS,
    )


def _oversample(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    classes, counts = np.unique(labels, return_counts=True)
    short = (counts > 1) & (counts < counts.max())
    if not short.any():
        return values, labels
    smote = SMOTE(
        sampling_strategy=dict.fromkeys(classes[short], counts.max()),
        k_neighbors=int(min(_SMOTE_NEIGHBOURS, counts[short].min() - 1)),
        random_state=0,
    )
    spread = _spread(values)  # neighbours are sought on equal scales
    scaled, labels = smote.fit_resample(values / spread, labels)
    return np.concatenate([values, scaled[len(values) :] * spread]), labels


def _spread(values: np.ndarray) -> np.ndarray:
    tamed = np.clip(values, *np.quantile(values, [0.001, 0.999], axis=0)).std(axis=0, dtype=float)
    return np.where(tamed > 1e-9, tamed, 1).astype(np.float32)


def fit_forest(training: TrainingSet) -> RandomForestClassifier:
    forest = RandomForestClassifier(_TREES, min_samples_leaf=2, max_leaf_nodes=512, random_state=0)
    return forest.fit(training.values, training.labels, sample_weight=training.weights)


def forest_scores(forest: RandomForestClassifier, values: np.ndarray, *, classes: int) -> np.ndarray:
    """Scores with a column for every class, also for those that training never saw."""
    scores = np.zeros((len(values), classes))
    scores[:, forest.classes_] = forest.predict_proba(values)
    return scores


def export_forest(forest: RandomForestClassifier, *, classes: int) -> Forest:
    trees = [estimator.tree_ for estimator in forest.estimators_]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    votes = np.concatenate([tree.value[:, 0] for tree in trees])
    shares = np.zeros((len(votes), classes), dtype=np.float32)
    shares[:, forest.classes_] = votes / votes.sum(axis=1, keepdims=True)
    children = [
        np.column_stack([tree.children_left, tree.children_right]) + root
        for tree, root in zip(trees, roots, strict=True)
    ]
    return Forest(
        roots=roots.astype(np.int32),
        sensor=np.concatenate([tree.feature for tree in trees]).astype(np.int32),
        threshold=np.concatenate([tree.threshold for tree in trees]),
        children=np.concatenate(children).astype(np.int32),
        shares=shares,
    )


def fit_svm(training: TrainingSet, *, classes: int) -> SupportVectors:
    """The thesis's polynomial SVM, with the lower powers added so that it can also draw a straight line."""
    centre, spread = np.median(training.values, axis=0), _spread(training.values)
    present = np.unique(training.labels)
    intercepts = np.full((classes, classes), -_NO_RIVAL, dtype=np.float32)
    intercepts[present] = _NO_RIVAL
    if len(present) == 1:
        no_coefficients = np.zeros((1, classes, classes), dtype=np.float32)
        return SupportVectors(centre, spread, np.zeros_like(centre)[None], no_coefficients, intercepts)

    svm = SVC(kernel="poly", degree=3, gamma="auto", coef0=1)
    svm.fit(standardise(training.values, centre, spread), training.labels, sample_weight=training.weights)
    owner = np.repeat(np.arange(len(present)), svm.n_support_)
    sign = -1 if len(present) == 2 else 1  # scikit-learn turns the two-class case round
    coefficients = np.zeros((len(owner), classes, classes), dtype=np.float32)
    for pair, (first, second) in enumerate(combinations(range(len(present)), 2)):
        weights = svm.dual_coef_[second - 1] * (owner == first) + svm.dual_coef_[first] * (owner == second)
        for winner, loser, side in ((first, second, sign), (second, first, -sign)):
            coefficients[:, present[winner], present[loser]] = side * weights
            intercepts[present[winner], present[loser]] = side * svm.intercept_[pair]
    return SupportVectors(centre, spread, svm.support_vectors_.astype(np.float32), coefficients, intercepts)
