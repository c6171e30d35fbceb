"""A farm's turbines stand near each other, and a rotor's size goes with its rated power."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from app.ingest.lexicon.numbers import is_missing, readings
from app.ingest.messages import quoted
from app.ingest.table import Header

_EARTH_RADIUS_KM = 6371
_FAR_KM = 50  # the largest offshore farms are about 40 km across
_ROTORS_M = (20, 300)
_SPECIFIC_POWER = (150, 650)  # W per m² of swept area


def describe_strays(names: Sequence[str], degrees: np.ndarray) -> Iterator[str]:
    """Yield a sentence for each turbine that stands far from the others. `degrees` has latitude and longitude."""
    if len(names) < 2:
        return
    apart = _kilometres(degrees[:, None], degrees[None])
    centre = int(np.median(apart, axis=1).argmin())
    limit = max(_FAR_KM, 10 * np.quantile(apart[centre], 0.5, method="lower"))
    for stray in np.flatnonzero(apart[centre] > limit).tolist():
        latitude, longitude = degrees[stray]
        slips = {
            "Its latitude and longitude seem to be swapped.": (longitude, latitude),
            "Its latitude seems to have the wrong sign.": (-latitude, longitude),
            "Its longitude seems to have the wrong sign.": (latitude, -longitude),
        }
        likely = (
            text for text, place in slips.items() if _kilometres(np.array(place), degrees[centre]) <= limit
        )
        yield (
            f"Turbine {quoted(names[stray])} stands {apart[centre, stray]:,.0f} km from {quoted(names[centre])}. "
            f"{next(likely, 'Check its position.')} Neighbours are chosen by distance."
        )


def _kilometres(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """By the haversine formula."""
    one, other = np.radians(one), np.radians(other)
    north, east = np.moveaxis(np.sin((one - other) / 2) ** 2, -1, 0)
    chord = north + np.cos(one[..., 0]) * np.cos(other[..., 0]) * east
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(chord, 0, 1)))


def find_power_and_rotor(header: Header, spare: Sequence[int]) -> tuple[int | None, int | None]:
    """Return the columns of rated power and rotor diameter, by the power per swept area. None where several fit."""
    numbers = {}
    for column in spare[:40]:
        found = [readings(cell) for cell in header.cells(column) if not is_missing(cell)]
        if len(found) == len(header.sample):
            numbers[column] = np.array([comma if point is None else point for point, comma in found], float)
    pairs = []
    for power, rotor in permutations(numbers, 2):
        watts = numbers[power] * np.where(numbers[power] < 30, 1e6, 1e3)
        if _within(numbers[rotor], _ROTORS_M) and _within(
            watts / (np.pi / 4 * numbers[rotor] ** 2), _SPECIFIC_POWER
        ):
            pairs.append((power, rotor))
    # A cut-in speed of 3 would pass for megawatts, so kilowatts come first.
    pairs = [pair for pair in pairs if numbers[pair[0]].min() >= 30] or pairs
    powers, rotors = {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    return powers.pop() if len(powers) == 1 else None, rotors.pop() if len(rotors) == 1 else None


def _within(values: np.ndarray, bounds: tuple[float, float]) -> bool:
    return bool(((values >= bounds[0]) & (values <= bounds[1])).all())
