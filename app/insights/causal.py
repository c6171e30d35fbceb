"""Computing a turbine's causal graphs. This imports torch."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from app.analysis.causal.discovery import discover_graph
from app.analysis.causal.graph import CausalGraph, CausalSettings
from app.analysis.diagnosis.labels import rows_during
from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.analysis.sequences import code_order
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.status_log.labels import code_label
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_signals
from app.fleet.tables import Farm, Turbine
from app.grid import step_of
from app.ingest.lexicon.traits import primary_sensor
from app.ingest.lexicon.words import plain_words
from app.insights.inputs import input_sensors
from app.insights.results import CausalResult, FaultGroupGraph
from app.insights.status_log import fault_codes, known_codes, read_log
from app.insights.store import Scope, data_revision, save_result
from app.times import require_order, wall_clock
from app.vocabulary import MODE_NUMBERS, STEP, UNKNOWN_MODE, OperatingMode, SensorRole

_DEFAULT_HISTORY = timedelta(days=731)
_WEATHER = (SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE)
_MAX_FAULT_GROUPS = 5
_BEFORE_FAULT = timedelta(hours=6)
_AFTER_FAULT = timedelta(hours=1)
# A category made only of these words says that there is a fault, and not where.
_GENERAL_WORDS = {"fault", "faults", "error", "alarm", "failure", "trip", "stop", "down", "forced", "outage"}


def update_causal_graphs(
    database: Database,
    farm: Farm,
    turbine: Turbine,
    *,
    settings: CausalSettings,
    start: datetime | None = None,
    end: datetime | None = None,
    fault_groups: bool = True,
    report: Callable[[float, str], None] = lambda share, text: None,
) -> CausalResult:
    """Compute and store, in transactions of its own. Without `start`, two years up to the end are used."""
    require_order(start, end)
    scope = Scope(farm, turbine)
    with database.reading() as session:
        revision = data_revision(session, scope)
        sensors, left_out = input_sensors(session, turbine)
        if start is None and turbine.last_stamp is not None:
            start = min(turbine.last_stamp, end or turbine.last_stamp) - _DEFAULT_HISTORY
        signals = read_signals(session, turbine, start=start, end=end, sensors=sensors)
        if signals.empty:
            raise NotEnoughDataError(
                f"{scope.title} has no signals in that period. Import some or change it."
            )
        start, end = signals.index[0].to_pydatetime(), signals.index[-1].to_pydatetime() + STEP
        modes = read_modes(session, turbine, step_of(start), step_of(end))
        log = read_log(session, scope)
        faults = log[
            log["code"].isin(fault_codes(session, farm)) & log["starts_at"].between(start, end, "left")
        ]
        messages = {code: known.message for code, known in known_codes(session, farm).items()}

    live = ~frozen_rows(signals.to_numpy())
    power = primary_sensor({sensor.name: sensor.traits for sensor in sensors}, SensorRole.POWER)
    normal = live & _normal_operation(modes, signals[power] if power else None)
    weather = [sensor.name for sensor in sensors if sensor.role in _WEATHER]

    def discover(rows: np.ndarray) -> CausalGraph:
        return discover_graph(
            signals, settings=settings, rows=pd.Series(rows, signals.index), weather=weather
        )

    groups = _fault_groups(faults, messages) if fault_groups else []
    report(0, "Normal operation")
    graph = discover(normal)

    group_graphs = []
    for done, (name, events) in enumerate(groups, start=1):
        report(done / (len(groups) + 1), f"Around {name}")
        near = live & rows_during(signals.index, events, before=_BEFORE_FAULT, after=_AFTER_FAULT)
        codes = tuple(sorted(events["code"].unique(), key=code_order))
        try:
            found, problem = discover(near), None
        except NotEnoughDataError as error:
            found, problem = None, str(error)
        group_graphs.append(FaultGroupGraph(name, codes, len(events), found, problem))

    result = CausalResult(
        **vars(replace(graph, left_out=left_out | graph.left_out)),
        fault_groups=tuple(group_graphs),
        settings=settings,
        start=start,
        end=end,
        computed_at=wall_clock(),
    )
    with database.writing() as session:
        save_result(session, scope, result, revision=revision)
    return result


def _normal_operation(modes: np.ndarray, power: pd.Series | None) -> np.ndarray:
    """The rows in which neither the status log nor the power, where there is one, speaks against producing."""
    normal = np.isin(modes, [UNKNOWN_MODE, MODE_NUMBERS[OperatingMode.PRODUCING]])
    # A turbine at rest draws little. A series that swings far below zero is no power curve, whatever its name.
    if power is not None and power.quantile(0.01) > -0.1 * power.quantile(0.99):
        normal &= ~(power <= 0).to_numpy()
    return normal


def _fault_groups(faults: pd.DataFrame, messages: dict[str, str]) -> list[tuple[str, pd.DataFrame]]:
    """Faults by category where that names a system, such as pitch, and else by code. The commonest first."""
    specific = [
        name for name in faults["category"].unique() if set(plain_words(name).split()) - _GENERAL_WORDS
    ]
    by_code = faults["code"].map(lambda code: code_label(code, messages.get(code, "")))
    groups = list(faults.groupby(faults["category"].where(faults["category"].isin(specific), by_code)))
    return sorted(groups, key=lambda group: -len(group[1]))[:_MAX_FAULT_GROUPS]
