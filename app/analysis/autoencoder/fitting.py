"""Fitting the autoencoder. This is the only part of monitoring that imports torch."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import torch
from torch import nn
from torch.optim.adam import adam

from app.analysis.autoencoder.network import Autoencoder, Recipe

CORRUPTED_SHARE = 0.08
CORRUPTION_SIZES = (0.2, 3.0)  # in standard deviations, drawn evenly on a log scale
CORRUPTION_POOL_BATCHES = 32
CORRUPTED_FAMILY_SHARE = 0.05
FAMILY_CORRUPTION_SIZES = (0.2, 2.0)
BFLOAT16_FROM_HIDDEN = 256  # a narrower network loses more to the casts than it gains


def fit_autoencoder(
    rows: np.ndarray,
    recipe: Recipe,
    seed: int,
    weights: np.ndarray | None = None,
    *,
    families: np.ndarray | None = None,
) -> Autoencoder:
    """Learn to restore clean rows from rows with some sensors shifted. NaN marks a missing value.

    A network that has learned to doubt each single input keeps its estimate of a faulty sensor honest, and keeps
    that sensor's fault out of its estimates of the others. Each row of `families` is a shift of several sensors at
    once, as when a part runs hot. Without them, the network would take such sensors' word for each other.
    """
    torch.set_num_threads(1)  # turbines train side by side, and the result must not depend on the core count
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    random = np.random.default_rng(seed)
    network = _initial_network(rows.shape[1], recipe, random).to(device)
    clean = torch.from_numpy(np.nan_to_num(rows)).to(device)
    present = torch.from_numpy(~np.isnan(rows)).float().to(device) if np.isnan(rows).any() else None
    # Each step cuts its corruption from a pool: drawing afresh would cost more than the step itself.
    drawn = corruptions((CORRUPTION_POOL_BATCHES * recipe.batch, rows.shape[1]), random, families=families)
    pool = torch.from_numpy(drawn).to(device)
    chances = None if weights is None else weights / weights.sum()
    batches = torch.from_numpy(random.choice(len(rows), (recipe.steps, recipe.batch), p=chances)).to(device)
    starts = random.integers(len(pool) - recipe.batch, size=recipe.steps).tolist()
    descend = _fused_adam(list(network.parameters()))
    in_bfloat16 = device.type == "cpu" and fits_in_bfloat16(recipe)
    for batch, start, rate in zip(batches, starts, _learning_rates(recipe), strict=True):
        target = clean.index_select(0, batch)
        with torch.autocast("cpu", torch.bfloat16) if in_bfloat16 else nullcontext():
            restored = network(target + pool[start : start + recipe.batch]).float()
        if present is not None:
            restored = torch.lerp(target, restored, present.index_select(0, batch))
        descend(nn.functional.mse_loss(restored, target), rate)
    layers = [layer for layer in network.cpu() if isinstance(layer, nn.Linear)]
    return Autoencoder(
        weights=tuple(np.ascontiguousarray(layer.weight.detach().numpy().T) for layer in layers),
        offsets=tuple(layer.bias.detach().numpy() for layer in layers),
    )


def fits_in_bfloat16(recipe: Recipe) -> bool:
    """Only where the processor has it: emulated, it is slower than float32. An older torch cannot tell."""
    capabilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
    return recipe.hidden >= BFLOAT16_FROM_HIDDEN and bool(capabilities.get("avx512_bf16"))


def _fused_adam(parameters: list[torch.Tensor]) -> Callable[[torch.Tensor, float], None]:
    """A step down a loss at a given rate. `torch.optim.Adam` does the same, but first imports torch's compiler,
    which takes as long as fitting a small network. `benchmarks.optimiser` compares the two."""
    means, squares = ([torch.zeros_like(parameter) for parameter in parameters] for _ in range(2))
    counts = [parameter.new_zeros(()) for parameter in parameters]

    def descend(loss: torch.Tensor, rate: float) -> None:
        gradients = list(torch.autograd.grad(loss, parameters))
        with torch.no_grad():
            adam(
                *(parameters, gradients, means, squares, [], counts),
                fused=True,
                lr=rate,
                beta1=0.9,
                beta2=0.99,
                eps=1e-8,
                weight_decay=0,
                amsgrad=False,
                maximize=False,
            )

    return descend


def _initial_network(sensors: int, recipe: Recipe, random: np.random.Generator) -> nn.Sequential:
    def dense(inputs: int, outputs: int) -> nn.Linear:
        # Drawn from our own generator, since torch's is shared by all threads.
        layer = nn.Linear(inputs, outputs)
        for parameter in layer.parameters():
            drawn = random.uniform(-1, 1, parameter.shape) / np.sqrt(inputs)
            parameter.data = torch.from_numpy(drawn.astype(np.float32))
        return layer

    return nn.Sequential(
        dense(sensors, recipe.hidden),
        nn.ReLU(inplace=True),
        dense(recipe.hidden, recipe.code),
        dense(recipe.code, recipe.hidden),
        nn.ReLU(inplace=True),
        dense(recipe.hidden, sensors),
    )


def corruptions(
    shape: tuple[int, ...], random: np.random.Generator, *, families: np.ndarray | None = None
) -> np.ndarray:
    shifts = _sparse_shifts(shape, CORRUPTED_SHARE, CORRUPTION_SIZES, random)
    if families is not None:
        each = (shape[0], len(families))
        shifts += _sparse_shifts(each, CORRUPTED_FAMILY_SHARE, FAMILY_CORRUPTION_SIZES, random) @ families
    return shifts.astype(np.float32)


def _sparse_shifts(
    shape: tuple[int, ...], share: float, sizes: tuple[float, float], random: np.random.Generator
) -> np.ndarray:
    least, most = np.log(sizes)
    drawn = np.exp(random.uniform(least, most, shape)) * random.choice([-1, 1], shape)
    return drawn * (random.random(shape) < share)


def _learning_rates(recipe: Recipe) -> list[float]:
    """One cycle: up over the first tenth of the steps, then down to nothing."""
    progress = (np.arange(recipe.steps) + 0.5) / recipe.steps
    return (recipe.learning_rate * np.minimum(progress / 0.1, (1 - progress) / 0.9)).tolist()
