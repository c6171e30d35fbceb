"""The rows of the benchmark's table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

HEADER = "| Work | Aim | Measured | |\n|---|---|---|---|"


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    aim: str = ""
    met: bool | None = None  # None for a figure without an aim

    def __str__(self) -> str:
        verdict = "" if self.met is None else "met" if self.met else "**missed**"
        return f"| {self.work} | {self.aim} | {self.measured} | {verdict} |"


def percentile_95(seconds: Sequence[float]) -> float:
    return float(np.quantile(seconds, 0.95))
