"""When a rule's condition has held for long enough, and when that is over. Times are steps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from app.analysis.detection.findings import Figures
from app.analysis.formulas import Term
from app.vocabulary import STEPS_PER_DAY

_CLEAR_ROWS = 18  # three hours, so that a value that hovers at its limit makes one breach
_LONGEST_DOUBT = STEPS_PER_DAY  # or a sensor that has died would keep a breach open for ever
METHOD = (2, _CLEAR_ROWS, _LONGEST_DOUBT)  # raise the first to have all rules applied again


@dataclass
class Breach:
    """A time in which a condition holds. It counts once it is `raised`."""

    starts: int
    held_until: int  # the step after the last row in which it held
    raised: int | None = None
    ends: int | None = None
    clear_rows: int = 0  # since then, in which it was known not to hold
    # For each of the condition's comparisons: its two sides where it was furthest over. None if it never counted.
    worst: list[list[float] | None] = field(default_factory=list)


@dataclass(frozen=True)
class BreachFigures(Figures):
    minutes: float = 0.0  # for which the condition had to hold
    comparison: float = 0.0  # the place, from 0, of the comparison that leads. The next two are its sides
    worst: float = 0.0  # where it was furthest over its limit
    limit: float = 0.0  # at that time


def follow(
    condition: Term, rows_needed: int, current: Breach | None, first: int, readings: Mapping[str, np.ndarray]
) -> tuple[list[Breach], Breach | None]:
    """Take the rows from the step `first` on. Return the breaches that have ended, and the one that is under way.

    A breach is raised when the condition has held in `rows_needed` rows in a row. A missing value breaks that count.
    The result does not depend on how the rows are batched. `current` is changed in place.
    """
    rows = len(next(iter(readings.values())))
    truth = condition.evaluate(readings, rows)
    runs = np.flatnonzero(np.diff(truth == 1, prepend=False, append=False)).reshape(-1, 2).tolist()
    clear_before = np.append(0, np.cumsum(truth == 0))
    sides = list(_sides(condition, readings, truth == 1)) if runs else []
    ended, seen = [], 0
    for begin, stop in [*runs, (rows, rows)]:
        if current is not None and begin > seen:
            current.clear_rows += int(clear_before[begin] - clear_before[seen])
            if current.raised is None:
                current = None
            elif current.clear_rows >= _CLEAR_ROWS or first + begin - current.held_until >= _LONGEST_DOUBT:
                current.ends = current.held_until
                ended.append(current)
                current = None
        if stop > begin:
            current = current or Breach(first + begin, first + begin, worst=[None] * len(sides))
            current.held_until, current.clear_rows, seen = first + stop, 0, stop
            if current.raised is None and current.held_until - current.starts >= rows_needed:
                current.raised = current.starts + rows_needed
            current.worst = [
                _worse(known, *each, slice(begin, stop))
                for known, each in zip(current.worst, sides, strict=True)
            ]
    return ended, current


def _sides(
    term: Term, readings: Mapping[str, np.ndarray], counts: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield both sides of each comparison, and how far apart they are where it counts. Elsewhere that is -1.

    It counts where it holds, and so does each `and` that it is part of.
    """
    if term.operation in ("and", "or"):
        for each in term.operands:
            yield from _sides(each, readings, counts & (each.evaluate(readings, len(counts)) == 1))
    else:
        sides = np.column_stack([each.evaluate(readings, len(counts)) for each in term.operands])
        yield sides, np.where(counts, np.abs(sides[:, 0] - sides[:, 1]), -1)


def _worse(
    known: list[float] | None, sides: np.ndarray, margins: np.ndarray, run: slice
) -> list[float] | None:
    row = run.start + int(margins[run].argmax())
    is_worse = margins[row] >= 0 if known is None else margins[row] > abs(known[0] - known[1])
    return sides[row].tolist() if is_worse else known
