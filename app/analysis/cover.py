"""Models for a turbine's first days, before it has rows to learn from: a peer's, or else plain physical checks.

Neither runs an autoencoder, and only the detectors that need no training work with them.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.analysis.autoencoder.arcana import Signatures
from app.analysis.autoencoder.limits import Limits
from app.analysis.autoencoder.network import Autoencoder
from app.analysis.autoencoder.preparation import Scaling
from app.analysis.autoencoder.scores import Whitening
from app.analysis.fitted_models import FittedModels, fit_detectors
from app.analysis.normal_behaviour.following import follow_rows
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.operation import ABSENT, FAMILIAR_QUANTILES, HINT_QUANTILES, Envelope
from app.analysis.normal_behaviour.power import Curve, PowerModel, primary_sensor
from app.analysis.normal_behaviour.sensor_health.baseline import NEVER, POSSIBLE, learn_baseline
from app.analysis.normal_behaviour.sensor_health.parameters import PARAMETERS as HEALTH
from app.analysis.registry import detectors
from app.analysis.units import KILOWATTS, PER_KELVIN, SHARES
from app.vocabulary import STEPS_PER_DAY, SensorRole, SensorTraits

_SPEEDS = np.arange(3.5, 12.1, 0.5)  # m/s from cut-in to rated power, on the cautious side
_SMALL_KW = 250.0  # a turbine of any size is taken to run when it makes 2 % of this
_STUCK_ROWS = {SensorRole.WIND_SPEED: HEALTH.block_rows, SensorRole.MEASUREMENT: HEALTH.shortest_rest}
_NOT_YET = "It waits for the turbine's own model."


def plain_model(
    traits: Mapping[str, SensorTraits], primary: Mapping[SensorRole, str], reporting: Collection[str]
) -> TurbineModel:
    """Its columns are those of `traits`. Only the sensors that are `reporting` can go missing."""
    columns, count = list(traits), len(traits)
    power, wind = (
        columns.index(primary[role]) if role in primary else ABSENT
        for role in (SensorRole.POWER, SensorRole.WIND_SPEED)
    )
    weather = np.array(
        [columns.index(primary[role]) for role in FAMILIAR_QUANTILES if role in primary], np.int64
    )
    unit = traits[columns[power]].unit
    rated = 1 / SHARES[unit] if unit in SHARES else _SMALL_KW / KILOWATTS.get(unit, 1.0)
    zeros, ones, no_curve = np.zeros(count), np.ones(count), np.empty((2, 0))
    envelope = Envelope(
        power, wind, ABSENT, rated, 0.02 * rated, np.empty(0, np.int64), no_curve, no_curve, no_curve, weather,
        np.outer([-np.inf, np.inf], np.ones(len(weather))), np.zeros((count, len(weather))),
        np.zeros((len(HINT_QUANTILES), len(weather))), zeros,
    )  # fmt: skip
    bounds = np.array([POSSIBLE.get(each.unit, (-np.inf, np.inf)) for each in traits.values()])
    can_stick = [each.unit in PER_KELVIN or each.role is SensorRole.WIND_SPEED for each in traits.values()]
    habits = replace(
        learn_baseline(np.full((1, count), np.nan), np.zeros(1, bool)),
        flat_limit=np.where(
            can_stick, [_STUCK_ROWS.get(each.role, NEVER) for each in traits.values()], NEVER
        ),
        lowest=bounds[:, 0].copy(),
        highest=bounds[:, 1].copy(),
        physical=np.isfinite(bounds[:, 0]),
        missing_limit=np.where([name in reporting for name in columns], STEPS_PER_DAY, NEVER),
    )
    layers = tuple(np.zeros(shape, np.float32) for shape in ((count, 1), (1, 1), (1, 1), (1, count)))
    whitening = Whitening(zeros, np.eye(count))
    return TurbineModel(
        Scaling(zeros, ones),
        Autoencoder(layers, tuple(layer[0] for layer in layers)),
        whitening,
        0.0,
        ones,
        Signatures(np.eye(count), np.eye(count), whitening),
        Limits(ones, ones, zeros, zeros, ones),
        np.arange(count),
        envelope,
        habits,
    )


def fit_plain(setup: Setup) -> FittedModels:
    """For a `plain_model`. Its power curve tells only whether the wind is usable."""
    traits = {name: setup.traits.get(name, SensorTraits()) for name in setup.columns}
    setup = FittedModels({}, {}, traits=traits).applied_to(setup)
    nothing = np.full((1, len(setup.columns)), np.nan)
    rows = follow_rows(setup, np.zeros(1, np.int64), setup.columns, nothing, np.zeros(1, np.uint8))
    roles = SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE
    power, wind, air = (primary_sensor(rows, role) for role in roles)
    loads = (_SPEEDS**3 - _SPEEDS[0] ** 3) / (_SPEEDS[-1] ** 3 - _SPEEDS[0] ** 3)
    curve = Curve(
        power, wind, air, 15.0, setup.model.envelope.rated_power, None, _SPEEDS, loads, is_learned=False
    )
    fitted = FittedModels({}, {}, PowerModel(curve, {}, []) if power and wind else None, None, traits)
    missing = {"power": "It takes a power and a wind-speed sensor.", "heat": _NOT_YET}
    return untrained_only(fit_detectors(fitted, rows, np.ones(1, bool), missing))


def borrowed_model(peer: TurbineModel, is_present: Sequence[bool]) -> TurbineModel:
    """`is_present` says for each of the peer's columns whether the new turbine has that sensor."""
    habits = replace(
        peer.habits,
        missing_limit=np.where(is_present, peer.habits.missing_limit, NEVER),
        lowest=np.where(peer.habits.physical, peer.habits.lowest, -np.inf),
        highest=np.where(peer.habits.physical, peer.habits.highest, np.inf),
    )
    return replace(peer, threshold=0.0, habits=habits)


def untrained_only(fitted: FittedModels) -> FittedModels:
    """Without the detectors that would take one turbine's difference from another for a fault."""
    waiting = [each.source for each in detectors() if each.needs_training]
    return replace(
        fitted,
        learned={source: each for source, each in fitted.learned.items() if source not in waiting},
        refusals=fitted.refusals | dict.fromkeys(waiting, _NOT_YET),
        failures={source: each for source, each in fitted.failures.items() if source not in waiting},
    )
