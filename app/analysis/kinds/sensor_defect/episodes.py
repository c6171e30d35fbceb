"""From broken sensors to episodes: one for each cause, however often a loose contact comes and goes."""

from dataclasses import dataclass, field

from app.analysis.autoencoder.episodes import Episode
from app.analysis.normal_behaviour.sensor_health.detection import DefectKind
from app.analysis.normal_behaviour.sensor_health.parameters import PARAMETERS
from app.vocabulary import AlertKind


@dataclass
class BrokenSensors:
    episodes: list[Episode] = field(default_factory=list)
    broken: list[int] = field(default_factory=list)

    def broke(
        self, sensor: int, kind: DefectKind, *, since: int, now: int, taken_for: Episode | None
    ) -> None:
        """`taken_for` is the behaviour episode that this defect has looked like so far."""
        self.broken.append(sensor)
        detail = kind.name.lower()
        if taken_for is not None:
            taken_for.kind, taken_for.sensors, taken_for.detail = AlertKind.SENSOR_DEFECT, [sensor], detail
            taken_for.starts, taken_for.latest, taken_for.worst = since, None, None
            self.episodes.append(taken_for)
        elif episode := self.episode_of(sensor):
            episode.quiet_since = None
        elif episode := self._begun_with(since, detail):
            episode.sensors.append(sensor)
        else:
            name = f"defect:{now}:{sensor}"
            self.episodes.append(Episode(name, AlertKind.SENSOR_DEFECT, [sensor], since, now, detail=detail))

    def recovered(self, sensor: int, now: int) -> None:
        self.broken.remove(sensor)
        for episode in self.episodes:
            if sensor in episode.sensors and not set(episode.sensors) & set(self.broken):
                episode.quiet_since = now

    def expire(self, now: int) -> list[Episode]:
        for episode in self.episodes:
            if episode.quiet_since is not None and now - episode.quiet_since >= PARAMETERS.grace:
                episode.ends = episode.quiet_since
        ended = [episode for episode in self.episodes if episode.ends is not None]
        self.episodes = [episode for episode in self.episodes if episode.ends is None]
        return ended

    def episode_of(self, sensor: int) -> Episode | None:
        return next((episode for episode in self.episodes if sensor in episode.sensors), None)

    def _begun_with(self, since: int, detail: str) -> Episode | None:
        """Sensors that fail in the same way at the same moment share a cause, such as an input card."""
        for episode in self.episodes:
            alike = episode.detail == detail and episode.quiet_since is None
            if alike and abs(episode.starts - since) <= PARAMETERS.same_moment:
                return episode
        return None
