"""Fitting an autoencoder with our own call of torch's Adam kernel, beside `torch.optim.Adam(fused=True)`.

    python -m benchmarks.optimiser

Times are processor seconds on one thread, and medians of runs in turns.
"""

import time
from collections.abc import Callable
from unittest import mock

import numpy as np
import torch

from app.analysis.autoencoder import fitting
from app.analysis.autoencoder.network import default_recipe
from benchmarks.detection.report import table

WIDTHS = (44, 250)  # the inputs of an EDP turbine and of an offshore one
RUNS = 3


def torch_optim(parameters: list[torch.Tensor]) -> Callable[[torch.Tensor, float], None]:
    optimiser = torch.optim.Adam(parameters, betas=(0.9, 0.99), fused=True)

    def descend(loss: torch.Tensor, rate: float) -> None:
        optimiser.param_groups[0]["lr"] = rate
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

    return descend


def seconds_to_fit(rows: np.ndarray, optimiser: object) -> float:
    with mock.patch.object(fitting, "_fused_adam", optimiser):
        began = time.process_time()
        fitting.fit_autoencoder(rows, default_recipe(rows.shape[1]), seed=0)
        return time.process_time() - began


def main() -> None:
    began = time.process_time()
    torch_optim([torch.zeros(1, requires_grad=True)])
    loading, lines = time.process_time() - began, []
    for width in WIDTHS:
        rows = np.random.default_rng(0).standard_normal((10_000, width), np.float32)
        runs = [
            [seconds_to_fit(rows, way) for way in (fitting._fused_adam, torch_optim)] for _ in range(RUNS)
        ]
        ours, theirs = np.median(runs, axis=0)
        ratios = (f"{theirs / ours:.2f}", f"{(theirs + loading) / ours:.2f}")
        lines.append([width, f"{ours:.2f} s", f"{theirs:.2f} s", *ratios])
    print(table(["Sensors", "Ours", "torch.optim", "Ratio", "In a process's first fit"], lines))
    print(f"A process's first torch.optim.Adam takes {loading:.2f} s, to import torch's compiler.")


if __name__ == "__main__":
    main()
