"""A feed's rows at their own stamps: a set of them that can be joined to another, and its bytes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import safetensors.numpy
import zstandard


@dataclass(frozen=True)
class Rows:
    """Times and slots are sorted and unique."""

    times: np.ndarray  # microseconds
    slots: np.ndarray
    values: np.ndarray  # (times, slots)
    states: dict[int, str] = field(default_factory=dict)  # the code of a status column, by time

    @classmethod
    def none(cls) -> "Rows":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 0)))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Where two hold a value for the same time and slot, the later part wins. The parts need not be sorted."""
        times = np.unique(np.concatenate([part.times for part in parts]))
        slots = np.unique(np.concatenate([part.slots for part in parts]))
        values = np.full((len(times), len(slots)), np.nan)
        for part in parts:
            cells = np.ix_(times.searchsorted(part.times), slots.searchsorted(part.slots))
            values[cells] = np.where(np.isnan(part.values), values[cells], part.values)
        return cls(times, slots, values, {time: code for part in parts for time, code in part.states.items()})

    @property
    def filled_slots(self) -> np.ndarray:
        return self.slots[~np.isnan(self.values).all(axis=0)]

    def take(self, rows: np.ndarray | slice, *, shift: int = 0) -> "Rows":
        times = self.times[rows]
        states = {time + shift: self.states[time] for time in times.tolist() if time in self.states}
        return Rows(times + shift, self.slots, self.values[rows], states)

    def says_the_same(self, other: "Rows") -> bool:
        own, others = (rows.values[:, np.isin(rows.slots, rows.filled_slots)] for rows in (self, other))
        is_alike = np.array_equal(self.times, other.times) and self.states == other.states
        return is_alike and np.array_equal(own, others, equal_nan=True)

    def pack(self) -> bytes:
        states = np.frombuffer(json.dumps(list(self.states.items())).encode(), np.uint8)
        arrays = {"times": self.times, "slots": self.slots, "values": self.values, "states": states}
        contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        return zstandard.compress(safetensors.numpy.save(contiguous), 1)

    @classmethod
    def unpack(cls, data: bytes) -> "Rows":
        arrays = safetensors.numpy.load(zstandard.decompress(data))
        return cls(
            arrays["times"], arrays["slots"], arrays["values"], dict(json.loads(arrays["states"].tobytes()))
        )
