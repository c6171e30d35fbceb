"""What the two hand-written array shortcuts of scoring gain over numpy's own functions."""

import timeit
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, median_across
from app.analysis.normal_behaviour.operation import FREE_MODES, is_among


def _ratio(usual: Callable[[], object], ours: Callable[[], object]) -> float:
    first, second = (min(timeit.repeat(each, number=3, repeat=7)) for each in (usual, ours))
    return first / second


def main() -> None:
    random = np.random.default_rng(0)
    layers = random.normal(size=(9, 150, 2920)).astype(np.float32)  # turbines, temperatures, a year's blocks
    layers[random.random(layers.shape) < 0.3] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        medians = _ratio(partial(np.nanmedian, layers, axis=0), partial(median_across, layers))
    print(f"The neighbours' median over a year: np.nanmedian takes {medians:.0f} times as long")
    modes = random.integers(0, 6, BLOCK_STEPS).astype(np.uint8)
    tests = _ratio(partial(np.isin, modes, FREE_MODES), partial(is_among, modes, FREE_MODES))
    print(f"A live batch's modes: np.isin takes {tests:.0f} times as long")


if __name__ == "__main__":
    main()
