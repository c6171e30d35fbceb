"""A column that was wrongly taken for the turbine's makes dozens of turbines. Ask before they are stored."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import pandas as pd

from app.fleet.farms import name_key
from app.ingest.messages import Advice, AdvisedError, counted, listed, quoted
from app.ingest.recognition.turbine_columns import is_unlike_a_name
from app.ingest.results import WHOLE_FARM, FileReport

_SEVERAL, _MANY, _DOZENS = 3, 8, 24
_MOST_STAMPS_KEPT = 50_000
_LIKE_A_TURBINE = re.compile(
    r"(.*[\W_])?(wtg|wea|wec|wka|wt|ag|turbine?|t)[-_ ]?[a-z]?\d{1,3}([\W_].*)?", re.IGNORECASE
)
_SHORT_NAME = re.compile(r"[^\W\d_]{0,12}[-_ ]?[a-z]?\d{1,3}|[a-z]?\d{5,7}|[a-z]", re.IGNORECASE)


@dataclass
class Census:
    """The turbines that one table names, and how its rows are shared among them."""

    names: dict[str, None] = field(default_factory=dict)
    rows: int = 0
    stamps: set[int] = field(default_factory=set)  # of the first rows of signals
    stamped_rows: int = 0
    kinds_of_event: int = 0  # pairs of a turbine and a code
    codes: int = 0
    has_ends: bool = False

    def count_signals(self, turbine: str, stamps: pd.DatetimeIndex) -> None:
        self.names[turbine] = None
        self.rows += len(stamps)
        if self.stamped_rows < _MOST_STAMPS_KEPT:
            self.stamps.update(stamps.asi8[:100].tolist())
            self.stamped_rows += min(len(stamps), 100)

    def count_log(self, log: pd.DataFrame) -> None:
        self.names |= dict.fromkeys(log["turbine"].unique())
        self.rows += len(log)
        if "code" in log:
            self.kinds_of_event, self.codes = (
                len(log[["turbine", "code"]].drop_duplicates()),
                log["code"].nunique(),
            )
            self.has_ends = bool(log["ends_at"].notna().any())


def check_turbines(file: FileReport, census: Census, known: Collection[str]) -> None:
    """`known` has the `name_key` of the farm's turbines, and of those in the import's layouts and signals."""
    new = [name for name in census.names if name_key(name) not in known and name != WHOLE_FARM]
    if new and file.turbine_from_name:
        is_turbine = _LIKE_A_TURBINE.fullmatch(new[0]) or _SHORT_NAME.fullmatch(new[0])
        if file.kind == "status_log" and not is_turbine and (known or census.has_ends):
            raise AdvisedError(
                f"{file.name} names no turbine, and the farm has none called {quoted(new[0])}.",
                Advice("whole_farm", condition="If its events apply to every turbine"),
                Advice("turbine", condition="If they are those of one"),
            )
    elif reason := _doubt(file, census, new, is_first=not known):
        raise AdvisedError(
            f"{file.name} would add {counted(len(new), 'turbine')}, {reason}: {listed(new)}.",
            Advice("columns", ("turbine", "code", "ignore"), "If a column was misread"),
            Advice("new_turbines", condition="If they are turbines"),
        )


def _doubt(file: FileReport, census: Census, new: list[str], *, is_first: bool) -> str:
    if len(new) >= _SEVERAL and sum(map(is_unlike_a_name, new)) > len(new) / 2:
        return "named like codes or messages"
    if len(new) < _MANY or all(map(_LIKE_A_TURBINE.fullmatch, new)):
        return ""
    if file.kind == "signals":
        take_turns = census.stamped_rows < 1.5 * len(census.stamps) and census.rows < 100 * len(new)
        return "which hardly ever have a row at the same time" * take_turns
    if census.rows < 1.2 * len(new):
        return "one for each row"
    if census.kinds_of_event == len(census.names) and census.codes > len(new) / 2:
        return "each with a message of its own"
    return "none of which the farm knows" * (len(new) == len(census.names) >= _DOZENS and not is_first)
