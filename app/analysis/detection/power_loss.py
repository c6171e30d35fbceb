"""What the kinds have in common in which a turbine runs, but gives less power than it could."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import PARAMETERS, Context
from app.analysis.detection.episodes import AUTOENCODER_SOURCE
from app.analysis.detection.findings import Figures, Finding
from app.analysis.detection.kind import Kind
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.residuals import PARAMETERS as RESIDUALS
from app.analysis.production.ledger import LossType
from app.analysis.units import KILOWATTS
from app.vocabulary import SensorRole, Severity


@dataclass(frozen=True)
class LossFigures(Figures):
    loss_share: float = 0.0  # of the power below rated wind


class PowerLoss(Kind):
    component = ""
    loses = LossType.UNDERPERFORMANCE
    explained_kinds: Sequence[str] = ()  # other losses that it explains, even if they begin much later

    def share_lost(self, finding: Finding) -> float:
        return LossFigures.read(finding.figures).loss_share

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        hours = 1000 * (finding.energy_lost_mwh or 0) / context.rated_kw if context.rated_kw else 0
        costly = self.share_lost(finding) >= PARAMETERS.costly_share and hours >= PARAMETERS.costly_hours
        return Severity.CRITICAL if costly else Severity.WARNING

    def explains(self, cause: Finding, symptom: Finding, context: Context) -> bool:
        if context.kind_named(symptom.kind).lowers_power:
            together = abs(cause.starts - symptom.starts) <= PARAMETERS.together
            return symptom.kind != self.name and (together or symptom.kind in self.explained_kinds)
        first = symptom.causes[0]
        if symptom.source == HEAT_SOURCE and context.excess is not None:
            # For the little power that the turbine now gives, every part is a bit too warm.
            heat = context.excess.model
            rise = float(heat.rise[:, heat.sensors.index(first.sensor)].sum())
            is_small = (
                first.size <= PARAMETERS.heat_of_a_loss * LossFigures.read(cause.figures).loss_share * rise
            )
            return is_small and not _is_later_step(symptom, cause, context)
        if symptom.source != AUTOENCODER_SOURCE or not follows_power(first.sensor, context.setup):
            return False
        traits = context.setup.traits_of(first.sensor)
        return (
            first.size < 0 or traits.role in (SensorRole.WIND_SPEED, SensorRole.PITCH) or traits.unit == "rpm"
        )


def _is_later_step(heat: Finding, loss: Finding, context: Context) -> bool:
    """Whether most of the heat came when the loss had lasted for weeks, so that the loss cannot be its cause."""
    residual = context.residual(heat.sensors[0])
    if residual is None or heat.starts <= loss.starts + RESIDUALS.before * BLOCK_STEPS:
        return False
    size = residual.size(heat.starts, heat.ends, 1)
    return size is not None and residual.level_before(heat.starts) < RESIDUALS.left * size.typical


def follows_power(sensor: str, setup: Setup) -> bool:
    """Whether the sensor moves when the turbine gives less than its wind offers."""
    traits = setup.traits_of(sensor)
    return (
        traits.role in (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.PITCH)
        or traits.unit in ("rpm", "kW", "Nm", *KILOWATTS)
        or any(setup.columns[column] == sensor for column in setup.model.envelope.witnesses)
    )
