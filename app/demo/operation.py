"""When a turbine runs and why it stops: operating modes, the status log and the logbook."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.demo import status_codes as codes
from app.demo.processes import random_stream, spans, switch
from app.demo.site import Site
from app.demo.spec import RATED_POWER_KW, FarmSpec, FaultKind
from app.vocabulary import STEPS_PER_DAY, OperatingMode

_ROW_SECONDS = 600
_SIGNATURE_LEAD_ROWS = 4
_CLEARANCE_ROWS = 12  # between episodes, so that each row has one cause
_REPAIRS = (
    ("GENERATOR", "Worn slip ring brushes replaced (simulated)"),
    ("HYDRAULIC_GROUP", "Hydraulic filter and hose replaced (simulated)"),
    ("GEARBOX", "Oil filter replaced (simulated)"),
)

_Event = tuple[codes.StatusCode, float, float]  # start and end in seconds from the first stamp


@dataclass(frozen=True)
class Operation:
    """`signatures` gives, per trip and row, how far its sensor has gone towards the trip's level, 0 to 1."""

    modes: np.ndarray
    signatures: dict[codes.Trip, np.ndarray]
    events: pd.DataFrame
    logbook: pd.DataFrame


def simulate_operation(spec: FarmSpec, index: int, site: Site, wind_speed: np.ndarray) -> Operation:
    random = random_stream(spec.seed, "operation", index)
    calm = switch(wind_speed < 3.0, wind_speed > 3.4)
    storm = switch(wind_speed > 25, wind_speed < 22)
    service = _service_visits(spec, random) & ~site.grid_outage

    taken = service | site.grid_outage
    tripped = np.zeros(spec.rows, dtype=bool)
    events: list[_Event] = []
    signatures = {}
    for trip in codes.TRIPS:
        signatures[trip] = np.zeros(spec.rows)
        for first, stop in _place_episodes(spec, random, taken, may_start=~calm & ~storm):
            tripped[first:stop] = True
            build_up = np.linspace(0, 1, _SIGNATURE_LEAD_ROWS + 2)[1:-1]
            course = np.concatenate([build_up, np.ones(stop - first)])
            signatures[trip][first - _SIGNATURE_LEAD_ROWS : stop] = course * random.uniform(0.92, 1.08)
            events += _trip_sequence(trip, first * _ROW_SECONDS, stop * _ROW_SECONDS, random)
    for first, stop in _place_episodes(spec, random, taken, may_start=~calm & ~storm):
        events.append((codes.RANDOM_FAULT, first * _ROW_SECONDS + random.uniform(0, 40), stop * _ROW_SECONDS))

    for fault in spec.faults:
        if (fault.kind, fault.turbine) == (FaultKind.STANDSTILL, spec.turbine_names[index]):
            first = int(spec.stamps.searchsorted(fault.starts_at))
            tripped[first:], service[first:] = True, False
            events = [event for event in events if event[1] < first * _ROW_SECONDS]
            events.append((codes.SAFETY_CHAIN, first * _ROW_SECONDS + 3, spec.rows * _ROW_SECONDS))

    modes = np.select(
        [site.grid_outage, service, tripped, calm | storm, site.power_limit < RATED_POWER_KW],
        [
            OperatingMode.GRID_OUTAGE,
            OperatingMode.MAINTENANCE,
            OperatingMode.FAULT,
            OperatingMode.READY,
            OperatingMode.CURTAILED,
        ],
        OperatingMode.PRODUCING,
    )
    events += _state_events(modes, storm) + _routine_events(spec, random)
    turbine = spec.turbine_names[index]
    return Operation(modes, signatures, _status_log(spec, turbine, events), _logbook(spec, index, service))


def _service_visits(spec: FarmSpec, random: np.random.Generator) -> np.ndarray:
    """A working day about every eleven weeks."""
    service = np.zeros(spec.rows, dtype=bool)
    mornings = np.flatnonzero((spec.stamps.hour == 8) & (spec.stamps.minute == 0))
    for first in mornings[random.integers(5, 77) :: 77]:
        service[first : first + random.integers(24, 48)] = True
    return service


def _place_episodes(
    spec: FarmSpec, random: np.random.Generator, taken: np.ndarray, *, may_start: np.ndarray
) -> list[tuple[int, int]]:
    """Draw episodes of one to three hours that keep clear of `taken`, and add them to it."""
    wanted = round(spec.trips_per_year * spec.days / 365 * random.uniform(0.75, 1.25))
    starts = np.flatnonzero(may_start[_CLEARANCE_ROWS:]) + _CLEARANCE_ROWS
    episodes: list[tuple[int, int]] = []
    for first in random.permutation(starts)[: 20 * wanted]:
        stop = min(first + random.integers(6, 19), spec.rows)
        if len(episodes) < wanted and not taken[first - _CLEARANCE_ROWS : stop + _CLEARANCE_ROWS].any():
            taken[first:stop] = True
            episodes.append((first, stop))
    return episodes


def _trip_sequence(trip: codes.Trip, start: float, end: float, random: np.random.Generator) -> list[_Event]:
    start += random.uniform(0, 40)
    events = [
        (trip.status, start, end),
        (trip.consequence, start + 2, start + random.uniform(20, 60)),
        (codes.BRAKING, start + 5, start + random.uniform(60, 120)),
    ]
    if random.random() < 0.85:
        events.append((trip.warning, start - random.uniform(120, 540), start))
    return events


def _state_events(modes: np.ndarray, storm: np.ndarray) -> list[_Event]:
    ready = modes == OperatingMode.READY
    states = {
        codes.WAITING_FOR_WIND: ready & ~storm,
        codes.HIGH_WIND: ready & storm,
        codes.MAINTENANCE: modes == OperatingMode.MAINTENANCE,
        codes.CURTAILMENT: modes == OperatingMode.CURTAILED,
        codes.GRID_LOSS: modes == OperatingMode.GRID_OUTAGE,
    }
    events: list[_Event] = []
    for status, mask in states.items():
        for start, end in spans(mask) * _ROW_SECONDS:
            events.append((status, start, end))
            if status is codes.GRID_LOSS:
                events += [(codes.BACKUP_SUPPLY, start + 1, end), (codes.BRAKING, start + 4, start + 90)]
    return events


def _routine_events(spec: FarmSpec, random: np.random.Generator) -> list[_Event]:
    day = STEPS_PER_DAY * _ROW_SECONDS
    return [
        (status, start, start + 90)
        for status, every in ((codes.SELF_TEST, 7 * day), (codes.LUBRICATION, 3.1 * day))
        for start in np.arange(random.uniform(0, every), spec.days * day - 90, every)
    ]


def _status_log(spec: FarmSpec, turbine: str, events: list[_Event]) -> pd.DataFrame:
    events = sorted(events, key=lambda event: event[1])
    seconds = np.array([event[1:] for event in events], dtype="int64").reshape(-1, 2)
    origin = spec.stamps[0]
    return pd.DataFrame(
        {
            "turbine": turbine,
            "code": [status.code for status, _, _ in events],
            "message": [status.message for status, _, _ in events],
            "category": [status.category for status, _, _ in events],
            "starts_at": origin + pd.to_timedelta(seconds[:, 0], unit="s"),
            "ends_at": origin + pd.to_timedelta(seconds[:, 1], unit="s"),
        }
    )


def _logbook(spec: FarmSpec, index: int, service: np.ndarray) -> pd.DataFrame:
    """Every third turbine gets a small repair on its first visit.

    Routine service is not logged, since training leaves out the month before each entry.
    """
    visits = spans(service)[: 1 if index % 3 == 1 else 0, 0]
    component, remarks = _REPAIRS[index // 3 % len(_REPAIRS)]
    return pd.DataFrame(
        {
            "turbine": spec.turbine_names[index],
            "component": component,
            "remarks": remarks,
            "logged_at": spec.stamps[visits],
        }
    )
