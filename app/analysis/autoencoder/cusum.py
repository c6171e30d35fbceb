"""From each window's biases to episodes, by a CUSUM (Page, 1954): one per cause, however often the wind drops.

Time is counted in windows, and windows only come while the turbine produces. Calm days, stops and gaps therefore
neither open an episode nor end one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from app.analysis.autoencoder.episodes import Episode, SensorBias
from app.analysis.autoencoder.parameters import PARAMETERS
from app.analysis.autoencoder.weighing import Reading, typical_size, weigh
from app.vocabulary import AlertKind, Severity


@dataclass(frozen=True)
class Window:
    first: int
    stop: int
    levels: np.ndarray  # each sensor's bias, signed, in multiples of the smallest that raises an alert
    pace: np.ndarray
    shift: Callable[[int], SensorBias]
    onset: Callable[[int], int]  # the step at which a sensor's bias set in

    def is_temperature(self, sensor: int) -> bool:
        return bool(self.pace[sensor] >= PARAMETERS.thermal_weight)


@dataclass
class Track:
    """One sensor, too high or too low: under suspicion at first, and then part of an episode."""

    sensor: int
    sign: int
    since: int
    since_window: int
    # The cumulative sum, until it is confirmed. Summing on would carry a corrected day into all later checkpoints.
    evidence: float = 0.0
    episode: str | None = None
    confirmed_window: int = 0
    quiet_windows: int = 0
    grace: float = PARAMETERS.shortest_grace
    history: list[Reading] = field(default_factory=list)  # of the latest windows that showed the bias

    def follow(self, window: Window) -> None:
        level = max(self.sign * float(window.levels[self.sensor]), 0.0)
        excess = level - PARAMETERS.reference_value
        # Much heat is urgent, whereas the odd half-day of another sensor is often large too.
        urgency = level if window.is_temperature(self.sensor) else 1.0
        if self.episode is None:
            self.evidence += excess * urgency * float(window.pace[self.sensor]) if excess > 0 else excess
        if level < PARAMETERS.lasting_level:
            self.quiet_windows += 1
            return
        reading = Reading(window.first, window.stop, level, window.shift(self.sensor))
        self.history = [*self.history[1 - PARAMETERS.trend_windows :], reading]
        # What has lasted long, or has come back after a lull, is given longer to come back again.
        self.grace = min(self.grace + 0.25 + 2 * self.quiet_windows, PARAMETERS.longest_grace)
        self.quiet_windows = 0

    @property
    def size(self) -> float:
        return typical_size(self.history[-PARAMETERS.size_windows :])

    @property
    def is_spent(self) -> bool:
        return self.evidence <= 0 if self.episode is None else self.quiet_windows > self.grace


@dataclass
class Behaviour:
    windows: int = 0
    tracks: list[Track] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)

    def suspects(self) -> list[int]:
        return sorted({track.sensor for track in self.tracks if not track.quiet_windows})

    def known_causes(self) -> list[int]:
        return sorted({track.sensor for track in self.tracks if track.episode is not None})

    def observe(self, window: Window, parts: np.ndarray) -> list[Episode]:
        """Take in the next window, and return the episodes that it ends. `parts` numbers each sensor's component."""
        self.windows += 1
        followed = {(track.sensor, track.sign) for track in self.tracks}
        for sensor in np.flatnonzero(np.abs(window.levels) > PARAMETERS.reference_value).tolist():
            if (sensor, sign := int(np.sign(window.levels[sensor]))) not in followed:
                self.tracks.append(Track(sensor, sign, window.onset(sensor), self.windows))
        for track in self.tracks:
            track.follow(window)
        self.tracks = [track for track in self.tracks if not track.is_spent and not self._has_lapsed(track)]
        parted: dict[str, str] = {}  # sensors that leave an episode together stay together
        for track in sorted(self.tracks, key=lambda track: -track.evidence):
            if track.episode is None and track.evidence >= PARAMETERS.decision_limit:
                self._confirm(track, window, parts)
            elif track.episode is not None and self._has_parted(track, parts):
                if track.episode not in parted:
                    parted[track.episode] = self._open(track, window)
                self._move_component(track, parted[track.episode], parts)
        return [episode for episode in list(self.episodes) if self._review(episode)]

    def release(self, sensor: int, *, begun_after: float = -np.inf) -> Episode | None:
        """Stop following a sensor's recent bias. If it led an episode, that episode is taken out and returned."""
        own = [
            track
            for track in self.tracks
            if track.sensor == sensor and (track.episode is None or track.since >= begun_after)
        ]
        self.tracks = [track for track in self.tracks if track not in own]
        for episode in self.episodes:
            if episode.sensors[0] == sensor and any(track.episode == episode.name for track in own):
                self._drop(episode)
                return episode
        return None

    def forget_suspicions(self) -> None:
        self.tracks = [track for track in self.tracks if track.episode is not None]

    def _confirm(self, track: Track, window: Window, parts: np.ndarray) -> None:
        # A sensor that was too high and is now too low has a new cause, and the old one is over.
        self.tracks = [other for other in self.tracks if other is track or other.sensor != track.sensor]
        track.confirmed_window = self.windows
        for other in self.tracks:
            if other.episode is not None and self._share_a_cause(track, other, window, parts):
                track.episode = other.episode
                return
        track.episode = self._open(track, window)

    def _share_a_cause(self, track: Track, earlier: Track, window: Window, parts: np.ndarray) -> bool:
        same_part = parts[track.sensor] == parts[earlier.sensor]
        temperatures = window.is_temperature(track.sensor) + window.is_temperature(earlier.sensor)
        near = abs(track.since_window - earlier.since_window) <= PARAMETERS.same_component
        if same_part and temperatures == 2 and track.sign != earlier.sign:
            # Beside a thermometer that reads high, its neighbours can look a little low.
            return track.sign < 0 and (not near or track.size < earlier.size)
        at_once = self.windows - earlier.confirmed_window <= PARAMETERS.same_moment and temperatures != 1
        return near and (at_once or same_part) and earlier.quiet_windows <= PARAMETERS.windows_per_day

    def _first_cause(self, track: Track) -> int:
        """The sensor that the track's episode is known by: the one that led it at its worst."""
        worst = next(episode.worst for episode in self.episodes if episode.name == track.episode)
        return track.sensor if worst is None else worst.shifts[0].sensor

    def _has_lapsed(self, track: Track) -> bool:
        """Only the first cause is long waited for. Another sensor that comes back must make its case anew."""
        if track.episode is None or track.quiet_windows <= PARAMETERS.companion_grace:
            return False
        return self._first_cause(track) != track.sensor

    def _has_parted(self, track: Track, parts: np.ndarray) -> bool:
        """A sensor that goes on without the episode's first cause has a cause of its own."""
        first = self._first_cause(track)
        if track.quiet_windows or first == track.sensor:
            return False
        for leader in self.tracks:
            if (leader.sensor, leader.episode) == (first, track.episode):
                return (
                    parts[first] != parts[track.sensor]
                    and leader.quiet_windows > 2 * PARAMETERS.windows_per_day
                )
        return True

    def _move_component(self, track: Track, episode: str, parts: np.ndarray) -> None:
        left = track.episode
        for other in self.tracks:
            if other.episode == left and parts[other.sensor] == parts[track.sensor]:
                other.episode = episode

    def _open(self, track: Track, window: Window) -> str:
        name = f"{window.stop}:{track.sensor}"
        self.episodes.append(Episode(name, AlertKind.BEHAVIOUR, [], track.since, window.stop))
        return name

    def _review(self, episode: Episode) -> bool:
        """Bring an episode up to date, and say whether it is over."""
        members = [track for track in self.tracks if track.episode == episode.name]
        if not members:
            episode.ends = max(episode.last_seen, episode.raised)
            self._drop(episode)
            return True
        if episode.latest is None or any(not track.quiet_windows for track in members):
            episode.latest = weigh([track.history for track in members])
            episode.sensors = [shift.sensor for shift in episode.latest.shifts]
            episode.last_seen = max(track.history[-1].stop for track in members)
            if episode.critical_from is None and episode.latest.severity is Severity.CRITICAL:
                episode.critical_from = episode.last_seen
            if episode.worst is None or episode.latest.weight >= episode.worst.weight:
                episode.worst = episode.latest
        return False

    def _drop(self, episode: Episode) -> None:
        self.episodes.remove(episode)
        self.tracks = [track for track in self.tracks if track.episode != episode.name]
