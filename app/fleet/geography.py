"""Where turbines stand in relation to each other."""

from collections.abc import Sequence

import numpy as np

from app.fleet.tables import Turbine
from app.vocabulary import WEATHER_NEIGHBOURS

EARTH_RADIUS_M = 6_371_000


def is_located(turbine: Turbine) -> bool:
    return turbine.latitude is not None and turbine.longitude is not None


def metres_east_and_north(turbines: Sequence[Turbine]) -> np.ndarray:
    """From the first turbine, and NaN without coordinates. A farm is small enough to count as flat."""
    degrees = np.array([[turbine.latitude, turbine.longitude] for turbine in turbines], float)
    latitudes, longitudes = np.radians(degrees).T
    east = (longitudes - longitudes[0] + np.pi) % (2 * np.pi) - np.pi
    return EARTH_RADIUS_M * np.column_stack([east * np.cos(latitudes[0]), latitudes - latitudes[0]])


def nearest_first(turbine: Turbine, others: Sequence[Turbine]) -> list[Turbine]:
    """Those without a known distance come last, in the order given."""
    distances = np.linalg.norm(metres_east_and_north([turbine, *others])[1:], axis=1)
    return [others[place] for place in np.argsort(distances, kind="stable")]


def weather_neighbours(turbine: Turbine, by_name: Sequence[Turbine]) -> list[Turbine]:
    """The nearest others, which share its weather. Without coordinates, those next to it in the order of names.

    `by_name` holds the turbine itself too.
    """
    place = [each.id for each in by_name].index(turbine.id)
    others = [each for _, each in sorted(enumerate(by_name), key=lambda pair: abs(pair[0] - place))][1:]
    return nearest_first(turbine, others)[:WEATHER_NEIGHBOURS]
