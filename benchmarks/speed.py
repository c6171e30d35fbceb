"""Training, scoring and explaining one EDP turbine, beside energy-fault-detector with its defaults.

    python -m benchmarks.speed [--turbine T07]

Both get the same rows and one thread, and times are processor seconds.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from app.analysis.autoencoder.fitting import fit_autoencoder, fits_in_bfloat16
from app.analysis.autoencoder.network import default_recipe
from app.analysis.normal_behaviour.explanation import explain_rows
from app.analysis.normal_behaviour.rows import RowMemory, judge_rows, score_rows
from app.analysis.normal_behaviour.training import held_out_weeks, learn_model
from app.monitoring.threads import single_threaded
from app.vocabulary import SensorRole
from benchmarks.detection.report import table
from benchmarks.installation import scratch_settings
from benchmarks.rival.environment import DEFAULT_FOLDER, call_rival, rival_python
from benchmarks.trained_farm import EDP_TRAINED_UNTIL, edp_files, imported, train_all

WINDOW_ROWS = 144
MATRIX_SIDE = 1024
OFFSHORE_INPUTS = 250


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def matrix_rate(dtype: torch.dtype) -> float:
    """Floating-point operations a second, in products large enough to keep one core busy."""
    torch.set_num_threads(1)
    square = torch.ones(MATRIX_SIDE, MATRIX_SIDE, dtype=dtype)
    return 2 * MATRIX_SIDE**3 / seconds(lambda: square @ square, repeats=15)


def matrix_shares(widths: Sequence[int]) -> str:
    """How much of that rate the fitting of a network reaches, by its number of sensors."""
    rows = []
    for sensors in widths:
        recipe = default_recipe(sensors)
        noise = np.random.default_rng(0).standard_normal((10_000, sensors), np.float32)
        taken = seconds(partial(fit_autoencoder, noise, recipe, 0))
        outer, inner = sensors * recipe.hidden, recipe.hidden * recipe.code
        # Forward, and back to the weights and the inputs, except that the first layer's inputs need no gradient.
        rate = 2 * (5 * outer + 6 * inner) * recipe.batch * recipe.steps / taken
        dtype = torch.bfloat16 if fits_in_bfloat16(recipe) else torch.float32
        peak = matrix_rate(dtype)
        figures = [f"{taken:.2f} s", f"{rate / 1e9:.0f}", f"{peak / 1e9:.0f}", f"{rate / peak:.0%}"]
        rows.append([sensors, str(dtype).removeprefix("torch."), *figures])
    return table(["Sensors", "Type", "Fitting", "GFLOP/s", "Large products", "Share"], rows)


def whole_run(files: list[Path]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with scratch_settings() as settings:
        command = [sys.executable, "-m", "app", "run", *map(str, files), "--farm", "edp"]
        environment = os.environ | {"ROTORWATCH_HOME": str(settings.home), "ROTORWATCH_DATABASE_URL": ""}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program is compiled only once
        subprocess.run(
            [*command, "--train-until", "2017-06-01"], env=environment, check=True, capture_output=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--turbine", default="T07")
    parser.add_argument("--rival-environment", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
    options = parser.parse_args()
    os.environ |= {"TF_NUM_INTRAOP_THREADS": "1", "TF_NUM_INTEROP_THREADS": "1", "OMP_NUM_THREADS": "1"}
    files = [path for path in edp_files() if options.turbine in path.name or "failures" in path.name]
    with imported(files) as database:
        (turbine,) = train_all(database, EDP_TRAINED_UNTIL)
    model, columns = turbine.loaded.model, turbine.loaded.columns
    signals = turbine.signals[columns]

    def assessed_rows() -> np.ndarray:
        judged = judge_rows(model, RowMemory.initial(model), signals, turbine.modes)
        return judged.trusted[judged.assessed]

    with single_threaded():
        learned = turbine.reference.signals[learn_model(turbine.reference).learned_rows]
        window = model.scaling.standardise(assessed_rows()[:WINDOW_ROWS])
        training = seconds(lambda: learn_model(turbine.reference))
        scoring = seconds(lambda: score_rows(model, assessed_rows()))
        alerting = seconds(lambda: turbine.run(signals, turbine.modes).problems())
        explaining = seconds(lambda: explain_rows(model, window))
    held_out = learned[held_out_weeks(len(learned))]
    frames = {
        "train": learned.drop(held_out.index).assign(normal=True),
        "test": turbine.signals.dropna(how="all"),
        "held_out": held_out,
    }
    power = turbine.reference.primary[SensorRole.POWER]
    out = call_rival(rival_python(options.rival_environment), "speed", frames, power=power, events_timed=2)
    their_training, their_scoring, their_explaining = out["seconds"]
    their_alerting = their_scoring + int(out["events"]) * their_explaining
    whole = float(np.median([whole_run(files) for _ in range(3)]))
    rows = [
        ("Train the autoencoder, with its calibration", training, their_training),
        ("Score each row of seven months", scoring, their_scoring),
        ("Explain a window", explaining, their_explaining),
        ("Seven months to explained alerts", alerting, their_alerting),
        ("Files to explained alerts, whole process", whole, their_training + their_alerting),
    ]
    header = ["Work", "Rotorwatch", "energy-fault-detector", "Ratio"]
    print(
        table(
            header,
            (
                [name, f"{ours:.3g} s", f"{theirs:.4g} s", f"{theirs / ours:.1f}"]
                for name, ours, theirs in rows
            ),
        )
    )
    inputs = columns[: model.inputs]
    restored = pd.DataFrame(out["restored"], held_out.index, out["restored.columns"])
    their_error = np.sqrt(np.nanmean(((held_out - restored)[inputs] / model.scaling.spread) ** 2))
    print(f"Its last two rows are projected: {out['events']} events at the mean time of the first two.")
    our_error = turbine.loaded.version.validation["held_out_rmse"]
    print(f"Held-out RMSE in standard deviations: {our_error:.3f} against {their_error:.3f}\n")
    print(matrix_shares([model.inputs, OFFSHORE_INPUTS]))


if __name__ == "__main__":
    main()
