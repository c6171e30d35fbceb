"""An optional search over layer sizes and learning rate."""

from dataclasses import replace

import numpy as np

from app.analysis.autoencoder.fitting import corruptions, fit_autoencoder
from app.analysis.autoencoder.network import Autoencoder, Recipe
from app.errors import RotorwatchError


def search_recipe(
    training: np.ndarray,
    held_out: np.ndarray,
    default: Recipe,
    *,
    trials: int,
    seed: int,
    families: np.ndarray | None = None,
) -> Recipe:
    """The recipe that best restores corrupted held-out rows. The default is the first to be tried.

    Plain reconstruction error would be won by a network that copies its input, and that detects nothing.
    """
    try:
        import optuna
    except ImportError:
        raise RotorwatchError(
            "The search needs Optuna. Install Rotorwatch with its [tuning] extra."
        ) from None

    clean = np.nan_to_num(held_out)
    corrupted = clean + corruptions(clean.shape, np.random.default_rng(seed), families=families)

    def restoration_error(network: Autoencoder) -> float:
        return float(np.nanmean((corrupted - network.residuals(corrupted) - held_out) ** 2))

    def objective(trial: optuna.Trial) -> float:
        recipe = replace(
            default,
            hidden=trial.suggest_int("hidden", default.hidden // 2, default.hidden * 3, log=True),
            code=trial.suggest_int("code", max(default.code // 3, 2), max(default.code, training.shape[1])),
            learning_rate=trial.suggest_float("learning_rate", 0.0005, 0.02, log=True),
        )
        return restoration_error(fit_autoencoder(training, recipe, seed, families=families))

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=5))
    study.enqueue_trial(
        {"hidden": default.hidden, "code": default.code, "learning_rate": default.learning_rate}
    )
    study.optimize(objective, n_trials=trials)
    return replace(default, **study.best_params)
