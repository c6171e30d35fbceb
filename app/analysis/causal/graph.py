"""The settings and the result of causal discovery."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from app.errors import InvalidInputError

MAX_DELAY_STEPS = 36


@dataclass(frozen=True)
class CausalSettings:
    """A cause stands when its effect's held-out error is under `significance` times that with it shuffled.

    `max_causes` is the paper's. Its kernel of 2 sees one step back; 4 sees three.
    """

    significance: float = 0.9
    max_causes: int = 20
    kernel_size: int = 4
    layers: int = 1
    dilation: int = 2
    training_steps: int = 1000

    def __post_init__(self) -> None:
        if not 0 < self.significance <= 1:
            raise InvalidInputError(
                "Significance must be above 0 and at most 1. Higher gives more edges.", field="significance"
            )
        limits = {
            "max_causes": (1, 100),
            "kernel_size": (2, 13),
            "layers": (1, 3),
            "dilation": (1, 6),
            "training_steps": (10, 20_000),
        }
        for name, (lowest, highest) in limits.items():
            if not lowest <= getattr(self, name) <= highest:
                raise InvalidInputError(
                    f"Set {name.replace('_', ' ')} between {lowest} and {highest}.", field=name
                )
        if self.layers > 1 and self.dilation > self.kernel_size:
            raise InvalidInputError(
                "A dilation above the kernel size would skip some delays. Lower it.", field="kernel_size"
            )
        if self.longest_delay > MAX_DELAY_STEPS:
            raise InvalidInputError(
                f"These settings look {self.longest_delay} steps back, and the limit is {MAX_DELAY_STEPS}. "
                "Use a smaller kernel or fewer layers.",
                field="layers",
            )

    @property
    def longest_delay(self) -> int:
        return (self.kernel_size - 1) * sum(self.dilation**layer for layer in range(self.layers))


@dataclass(frozen=True)
class Edge:
    """`strength` is the share of the effect's held-out error that goes away when the cause is not shuffled."""

    cause: str
    effect: str
    delay_steps: int
    delay_minutes: int
    strength: float


@dataclass(frozen=True)
class SuspectedConfounder:
    """Two sensors that move together with neither first: more likely, something else drives both."""

    sensors: tuple[str, str]
    strength: float


@dataclass(frozen=True)
class CausalGraph:
    """`mase` is each sensor's held-out error over that of repeating its last value: under 1 is better."""

    sensors: tuple[str, ...]
    edges: tuple[Edge, ...]
    confounders: tuple[SuspectedConfounder, ...]
    mase: dict[str, float]
    mean_mase: float | None
    windows: int
    left_out: dict[str, str]  # sensor and reason

    def around(self, sensors: Collection[str]) -> "CausalGraph":
        """The part of the graph that touches `sensors`."""
        chosen = set(sensors)
        edges = tuple(edge for edge in self.edges if chosen & {edge.cause, edge.effect})
        confounders = tuple(pair for pair in self.confounders if chosen & set(pair.sensors))
        kept = chosen.union(*({e.cause, e.effect} for e in edges), *(pair.sensors for pair in confounders))
        return replace(
            self,
            sensors=tuple(sensor for sensor in self.sensors if sensor in kept),
            edges=edges,
            confounders=confounders,
            mase={sensor: error for sensor, error in self.mase.items() if sensor in kept},
        )

    def at_least(self, strength: float) -> "CausalGraph":
        return replace(
            self,
            edges=tuple(edge for edge in self.edges if edge.strength >= strength),
            confounders=tuple(pair for pair in self.confounders if pair.strength >= strength),
        )
