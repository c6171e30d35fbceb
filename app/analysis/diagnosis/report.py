"""The settings and the result of training a diagnosis."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from app.errors import InvalidInputError

MIN_F1 = 0.5
MIN_EPISODES = 5
MAX_CODES = 12
MAX_LEAD_MINUTES = 7 * 24 * 60


class Balancing(StrEnum):
    WEIGHTS = "weights"
    UNDERSAMPLING = "undersampling"
    SMOTE = "smote"
    NONE = "none"  # for the forest, whose thresholds allow for rare faults. The SVM still gets weights


class ModelKind(StrEnum):
    BEST = "best"  # whichever has the higher mean F1 on held-out episodes
    FOREST = "forest"
    SVM = "svm"


@dataclass(frozen=True)
class DiagnosisSettings:
    """No `codes` means the faults that can be learnt. Both models are evaluated; `model` is the one that diagnoses."""

    codes: tuple[str, ...] = ()
    balancing: Balancing = Balancing.NONE
    lead_minutes: int = 0
    model: ModelKind = ModelKind.BEST

    def __post_init__(self) -> None:
        if len(set(self.codes)) < len(self.codes):
            raise InvalidInputError("Name each code once.", field="code")
        if len(self.codes) > MAX_CODES:
            raise InvalidInputError(f"Pick at most {MAX_CODES} codes at a time.", field="code")
        if not 0 <= self.lead_minutes <= MAX_LEAD_MINUTES or self.lead_minutes % 10:
            raise InvalidInputError(
                f"The lead time must be a multiple of 10 minutes, from 0 to {MAX_LEAD_MINUTES} (a week).",
                field="lead_minutes",
            )


@dataclass(frozen=True)
class Scores:
    """On held-out rows at the true class balance; 0 where undefined."""

    precision: float
    recall: float
    f1: float


@dataclass(frozen=True)
class SensorImportance:
    """How much the forest's score for a fault suffers on held-out rows when the sensor is shuffled."""

    sensor: str
    importance: float


@dataclass(frozen=True)
class TreeNode:
    """`share` of the node's `rows` have the fault. A leaf has no sensor."""

    rows: int
    share: float
    sensor: str | None = None
    threshold: float | None = None
    unit: str = ""
    at_most: "TreeNode | None" = None
    above: "TreeNode | None" = None


@dataclass(frozen=True)
class Condition:
    sensor: str
    unit: str
    above: float | None
    at_most: float | None


@dataclass(frozen=True)
class Rule:
    conditions: tuple[Condition, ...]
    text: str
    rows: int
    share: float


@dataclass(frozen=True)
class Reason:
    """`weight` is what the sensor's value, as against a normal one, adds to the fault's score.

    Nine in ten normal rows lie between `normal_low` and `normal_high`.
    """

    sensor: str
    unit: str
    value: float
    normal: float
    normal_low: float
    normal_high: float
    weight: float


@dataclass(frozen=True)
class Explanation:
    """Why a row scores `score` for a fault, where normal rows score `normal_score`. Strongest reason first.

    `lime_fit` is the R² of LIME's local model. `lime_stability` is the share of its first three reasons that
    other seeds also put among their first three, and `lime_first_stability` the share that agree on the first.
    """

    code: str
    score: float
    normal_score: float
    lime: tuple[Reason, ...]
    lime_fit: float
    lime_stability: float
    lime_first_stability: float
    shap: tuple[Reason, ...]


@dataclass(frozen=True)
class ExplainedRow:
    turbine: str
    at: datetime
    explanation: Explanation


@dataclass(frozen=True)
class FaultClass:
    """`precision`, `recall` and `f1` are those of the model that diagnoses.

    An unreliable class has a `doubt` that says why, and no tree, rules or example.
    """

    code: str
    message: str
    episodes: int
    rows: int
    precision: float
    recall: float
    f1: float
    reliable: bool
    doubt: str | None
    forest: Scores
    svm: Scores
    rules_scores: Scores
    importances: tuple[SensorImportance, ...]
    tree: TreeNode | None
    rules: tuple[Rule, ...]
    example: ExplainedRow | None
    chance_f1: float | None = None  # of guessing each class as often as it occurs


@dataclass(frozen=True)
class DiagnosisReport:
    """`confusion[true][diagnosed]` counts held-out rows: first all others, then `classes` in order.

    When the farm is too large to hold, rows are `sampled` and the counts scaled back up.
    """

    classes: tuple[FaultClass, ...]
    model: ModelKind  # the one that diagnoses
    other: Scores
    confusion: tuple[tuple[int, ...], ...]
    importances: tuple[SensorImportance, ...]
    turbines: tuple[str, ...]
    rows: int
    sampled: bool


def format_quantity(value: float, unit: str) -> str:
    """Four significant digits, and no exponent for the sizes that sensors have."""
    number = f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"
    return f"{number} {unit}".rstrip()
