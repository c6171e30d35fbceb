"""Gather the labelled rows of a farm, and split them so that no episode is on both sides."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold

from app.analysis.diagnosis.labels import OTHER, UNUSABLE, label_rows, rows_during
from app.analysis.diagnosis.models import clean
from app.errors import NotEnoughDataError

FOLDS = 4
_MAX_VALUES = 30_000_000
_MAX_MISSING_SHARE = 0.5
_LOG_MARGIN = timedelta(days=7)
_SETTLING = timedelta(hours=1)
_MIN_OTHER_ROWS = 100
_MIN_BLOCKS = 5 * FOLDS


@dataclass(frozen=True)
class Examples:
    """`rows` has a line for each of `values`, with the columns turbine, stamp, label, episode (its start),
    weight (the number of rows that it stands for) and normal (no fault of any code is near)."""

    sensors: tuple[str, ...]
    values: np.ndarray
    rows: pd.DataFrame
    episodes: np.ndarray  # per class

    @property
    def labels(self) -> np.ndarray:
        return self.rows["label"].to_numpy()

    @property
    def weights(self) -> np.ndarray:
        return self.rows["weight"].to_numpy()


def gather_examples(
    read_signals: Callable[[str], pd.DataFrame],
    events: pd.DataFrame,
    *,
    codes: Sequence[str],
    fault_codes: Collection[str],
    lead: timedelta,
) -> Examples:
    """Read the turbines that `events` names, one at a time. Missing values get the sensor's median.

    Rows far outside a turbine's log are left out: that no fault is logged there proves nothing.
    """
    random = np.random.default_rng(0)
    frames, lines = [], []
    episodes = np.zeros(len(codes) + 1, dtype=int)
    logs = events.groupby("turbine")
    for turbine, log in logs:
        signals = read_signals(turbine).dropna(axis=1, how="all")
        if signals.empty:
            continue
        last = pd.concat([log["starts_at"], log["ends_at"].dropna()]).max()
        signals = signals.loc[log["starts_at"].min() - _LOG_MARGIN : last + _LOG_MARGIN]
        signals = signals[signals.isna().mean(axis=1) <= _MAX_MISSING_SHARE]
        labels = label_rows(signals.index, log, codes=codes, lead=lead)
        faults = log[log["code"].isin([*codes, *fault_codes])]
        rows = pd.DataFrame(
            {
                "turbine": turbine,
                "stamp": signals.index,
                "label": labels.classes,
                "episode": labels.episode_starts,
                "weight": _sampling_weights(
                    labels.classes, _MAX_VALUES // len(logs) // signals.shape[1], random
                ),
                "normal": ~rows_during(signals.index, faults, before=lead + _SETTLING, after=_SETTLING),
            }
        )
        found = rows.loc[rows["label"] > OTHER, ["label", "episode"]].drop_duplicates()
        episodes += np.bincount(found["label"], minlength=len(episodes))
        kept = rows["weight"].to_numpy() > 0
        frames.append(pd.DataFrame(clean(signals[kept].to_numpy()), columns=signals.columns))
        lines.append(rows[kept])

    if not episodes.any():
        raise NotEnoughDataError(
            "No signals were recorded during these codes. Import signals for the status log's turbines and "
            "period, or pick other codes."
        )
    values, rows = pd.concat(frames, ignore_index=True), pd.concat(lines, ignore_index=True)
    if (rows["label"] == OTHER).sum() < _MIN_OTHER_ROWS:
        raise NotEnoughDataError(
            f"Fewer than {_MIN_OTHER_ROWS} rows are free of these codes. Import more signals or pick other codes."
        )
    values = values.loc[:, (values.isna().mean() <= _MAX_MISSING_SHARE) & (values.max() > values.min())]
    if values.columns.empty:
        raise NotEnoughDataError(
            "No sensor both varies and is present in half of the rows. Import more signals."
        )
    filled = np.ascontiguousarray(values.fillna(values.median()).to_numpy(dtype=np.float32))
    return Examples(tuple(values.columns), filled, rows, episodes)


def _sampling_weights(classes: np.ndarray, budget: int, random: np.random.Generator) -> np.ndarray:
    """1 for every usable row if they fit the budget. Else large classes are sampled, and the rest get 0."""
    weights = (classes != UNUSABLE).astype(float)
    if weights.sum() > budget:
        for label in np.unique(classes[classes != UNUSABLE]):
            rows = np.flatnonzero(classes == label)
            size = min(len(rows), max(50, budget if label == OTHER else budget // 10))
            weights[rows] = 0
            weights[random.choice(rows, size, replace=False)] = len(rows) / size
    return weights


def assign_folds(rows: pd.DataFrame) -> np.ndarray:
    """Deal whole weeks (less, in a short history) into folds, spreading each class's episodes among them.

    An episode goes with the week in which it began. All turbines share their weeks, since one storm or grid
    fault reaches them together.
    """
    stamps = rows["stamp"].dt.tz_convert(None)
    days = ((stamps - stamps.min()) // timedelta(days=1)).nunique()
    block_length = timedelta(hours=min(7 * 24, max(1, 24 * days // _MIN_BLOCKS)))
    blocks = (rows["episode"].fillna(stamps) - stamps.min()) // block_length
    units = rows[["turbine", "label", "episode"]].assign(block=blocks).drop_duplicates()
    if units.loc[units["label"] == OTHER, "block"].nunique() < FOLDS:
        raise NotEnoughDataError("The signals cover too short a time to hold any of it out. Import more.")
    # The splitter warns of classes with fewer members than folds; these may as well fall where they will.
    strata = units["label"].where(units.groupby("label")["label"].transform("size") >= FOLDS, OTHER)
    fold_of_block: dict[int, int] = {}
    for fold, (_, held_out) in enumerate(StratifiedGroupKFold(FOLDS).split(units, strata, units["block"])):
        fold_of_block |= dict.fromkeys(units["block"].iloc[held_out], fold)
    return blocks.map(fold_of_block).to_numpy()
