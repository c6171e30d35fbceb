"""Counting rows for and against a condition, so that one that comes and goes is one spell."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Rule:
    opens: int  # rows for it that make a spell
    forgets: int  # rows against it that undo the count before that
    ends: int  # rows against it that end a spell
    reopens_within: int = 0  # steps after its end, in which...
    reopens: int = 1  # ...this many rows for it bring it back


@dataclass
class Spell:
    starts: int
    last: int
    rows: int = 0
    against: int = 0  # since the last row for it
    raised: int | None = None
    ends: int | None = None
    first_against: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    peaks: dict[str, float] = field(default_factory=dict)
    milestones: dict[str, int] = field(default_factory=dict)

    def add(self, **amounts: float) -> None:
        for name, amount in amounts.items():
            self.sums[name] = self.sums.get(name, 0.0) + float(amount)

    def reach(self, name: str, value: float) -> None:
        self.peaks[name] = max(self.peaks.get(name, -np.inf), float(value))


@dataclass
class Spells:
    """Rows that say nothing either way, as in a calm or without data, neither open a spell nor end one."""

    current: Spell | None = None
    resting: Spell | None = None  # it has ended, but may yet come back
    over: list[Spell] = field(default_factory=list)

    def rows_to_visit(self, candidates: np.ndarray) -> Iterator[int]:
        """Every row while something is being counted, and otherwise only those that may begin a count."""
        marked, row = np.flatnonzero(candidates), 0
        while row < len(candidates):
            if self.current is None:
                if (place := np.searchsorted(marked, row)) == len(marked):
                    return
                row = int(marked[place])
            yield row
            row += 1

    def count_for(self, step: int, rule: Rule) -> Spell:
        """Returns the spell that the row now belongs to."""
        self._expire(step, rule)
        spell = self.current = self.current or Spell(step, step)
        spell.rows, spell.last, spell.against = spell.rows + 1, step, 0
        if self.resting is not None and spell.rows >= rule.reopens:
            earlier, self.resting = self.resting, None
            earlier.rows, earlier.last, earlier.against, earlier.ends = (
                earlier.rows + spell.rows,
                step,
                0,
                None,
            )
            earlier.add(**spell.sums)
            for name, value in spell.peaks.items():
                earlier.reach(name, value)
            spell = self.current = earlier
        elif spell.raised is None and spell.rows >= rule.opens:
            spell.raised = step + 1
        return spell

    def count_against(self, step: int, rule: Rule) -> None:
        if (spell := self.current) is None:
            return
        spell.first_against, spell.against = spell.first_against if spell.against else step, spell.against + 1
        if spell.raised is None:
            self.current = None if spell.against >= rule.forgets else spell
        elif spell.against >= rule.ends:
            spell.ends, self.current, self.resting = spell.first_against, None, spell

    def take_over(self, now: int, rule: Rule) -> list[Spell]:
        """Those that can no longer come back, once."""
        self._expire(now, rule)
        over, self.over = self.over, []
        return over

    def ongoing(self) -> list[Spell]:
        return [spell for spell in (self.resting, self.current) if spell and spell.raised is not None]

    def _expire(self, step: int, rule: Rule) -> None:
        if self.resting is not None and step >= self.resting.first_against + rule.reopens_within:
            self.over.append(self.resting)
            self.resting = None
