"""The charts of one alert, each made from the stored data when it is first asked for."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError
from app.fleet.farms import sensor_rows
from app.fleet.store.signals import read_signals
from app.fleet.tables import Farm, Sensor, Turbine
from app.monitoring.views import alert_context
from app.monitoring.views.explanations import WindowExplanation
from app.monitoring.views.proof import prove
from app.web.charts.alert_context import Window, bias_figure, measured_figure, neighbours_figure
from app.web.charts.figures import Figure, no_figure
from app.web.charts.proof import proof_figure

CHARTED_CAUSES = 3


@dataclass(frozen=True)
class Exhibit:
    title: str
    note: str
    figure: Figure


@dataclass(frozen=True)
class Evidence:
    session: Session
    farm: Farm
    turbine: Turbine
    alert: Alert

    @cached_property
    def window(self) -> Window:
        return alert_context.surrounding_window(self.session, self.farm, self.alert)

    @cached_property
    def sensors(self) -> list[Sensor]:
        return alert_context.sensors_to_show(self.session, self.turbine, self.alert)[:CHARTED_CAUSES]

    @cached_property
    def explanation(self) -> WindowExplanation | None:
        if kind_named(self.alert.kind).is_of_sensors:
            with suppress(NotEnoughDataError):  # the readings are still worth seeing
                return alert_context.explain_surroundings(self.session, self.farm, self.turbine, self.alert)
        return None

    @cached_property
    def proof(self) -> Exhibit | None:
        """The chart that the alert's kind gives."""
        alert = self.alert
        if (proof := prove(self.session, self.farm, self.turbine, alert, self.window)) is None:
            return None
        start, end = proof.window
        episodes = [(max(starts, start), min(ends or self._end, end)) for starts, _, ends in alert.spans]
        shown = [(starts, ends) for starts, ends in episodes if starts < ends]
        label = proof.label or alert.sensor
        drawn = [each for each in self.sensors if (each.name, each.unit) == (label, proof.unit)]
        limits = drawn[0].limits if drawn else None
        figure = proof_figure(proof, label, self.farm.timezone, self._marked, shown, limits)
        return Exhibit(proof.title, proof.note, figure)

    @property
    def leading(self) -> Exhibit | None:
        """The one chart that makes the case."""
        return self.proof or self.measured(1)

    def measured(self, sensors: int = CHARTED_CAUSES) -> Exhibit | None:
        if not (named := self.sensors[:sensors]):
            return None
        (start, end), explanation = self.window, self.explanation
        figure = measured_figure(
            read_signals(self.session, self.turbine, start=start, end=end, sensors=named),
            explanation.expected if explanation else None,
            {sensor.name: self.unit_of(sensor) for sensor in named},
            self.farm.timezone,
            self.window,
            self._marked,
            fade_unassessed=kind_named(self.alert.kind).drifts,
            limits={sensor.name: sensor.limits for sensor in named},
        )
        began_before = self.alert.starts_at < start
        note = (
            "The alert began before the time that is shown."
            if began_before
            else "The alert's time is shaded."
        )
        if explanation and explanation.stride > 1:
            note += f" Over so long a time, the comparison rests on one row in {explanation.stride}."
        return Exhibit(
            "Measured against what the other sensors imply" if explanation else "Measured", note, figure
        )

    def bias(self) -> Figure | None:
        if self.explanation is None:
            return None
        components = {
            name: each.component for name, (_, each) in sensor_rows(self.session, self.farm.id).items()
        }
        always = [each.name for each in self.sensors]
        return bias_figure(self.explanation, components, self.farm.timezone, always=always)

    def neighbours(self) -> Figure:
        if not self.sensors:
            return no_figure("This alert names no sensor that the turbine has.")
        sensor, zone = self.sensors[0], self.farm.timezone
        readings = alert_context.neighbours_readings(
            self.session, self.farm, self.turbine, sensor, *self.window
        )
        unit = self.unit_of(sensor)
        return neighbours_figure(readings, sensor.name, unit, zone, self.window, self._marked, sensor.limits)

    def unit_of(self, sensor: Sensor) -> str:
        """As the alert's sentence has it. A corrected unit reaches both with the next scoring."""
        return {cause["sensor"]: cause["unit"] for cause in self.alert.causes}.get(sensor.name, sensor.unit)

    @cached_property
    def _end(self) -> datetime:
        return alert_context.alert_end(self.session, self.farm, self.alert)

    @property
    def _marked(self) -> Window:
        """The alert's part of the window."""
        return max(self.alert.starts_at, self.window[0]), min(self._end, self.window[1])
