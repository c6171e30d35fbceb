"""The words and chart of an outlier. Its findings come from the comparison with peers, not from the rows."""

from collections.abc import Sequence
from dataclasses import replace

from app.analysis.detection.context import Context
from app.analysis.detection.detector import Detector
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.history import History, Proof, Window
from app.analysis.detection.kind import Kind, spanning
from app.analysis.detection.words import checks_for_part, period, together_with
from app.analysis.peers.results import PEERS_SOURCE, OutlierFigures, PeerKind
from app.analysis.peers.words import finding_title
from app.vocabulary import AlertKind

_CHECKS = {
    PeerKind.POWER_CURVE: [
        "Check the blades for dirt, erosion and damage, their pitch zero marks, and the yaw alignment.",
        "Check the anemometer's calibration factors, and the controller's parameters against a peer's.",
    ],
    PeerKind.YAW: ["Check the wind vane's mounting, and the offset that is set for it."],
    PeerKind.PITCH: ["Check the blades' zero marks, and the controller's fine-pitch angle against a peer's."],
}


class _Peers(Detector[None, None]):
    source = PEERS_SOURCE


class OutlierKind(Kind):
    name = AlertKind.OUTLIER
    detectors = (_Peers(),)
    acceptable = True
    is_standing = True

    def title(self, facts: Facts) -> str:
        size, unit = _size(facts)
        return finding_title(PeerKind(facts.detail), facts.causes[0], size, unit, holds=facts.end is None)

    def sentence(self, facts: Facts, zone: str) -> str:
        where = " at high load" if facts.detail == PeerKind.HEAT else ""
        measured = f"by {facts.causes[0].sensor}{together_with(facts)}"
        peers = OutlierFigures.read(facts.figures).peers
        verb, link = facts.tense("has been", "was"), facts.tense("which is", "that is, from")
        return (
            f"{self.title(facts)}{where}, {measured}. It {verb} so {period(facts, zone)}, "
            f"{link} where the compared data begins. It was compared with {peers:.0f} turbines."
        )

    def checks(self, facts: Facts) -> list[str]:
        return [
            "See whether this turbine is built differently. If so, close the alert as the new normal.",
            *_CHECKS.get(PeerKind(facts.detail), checks_for_part(facts)),
        ]

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        if not (earlier.kind == later.kind and earlier.detail == later.detail == PeerKind.HEAT):
            return False
        return context.setup.component_of(earlier.sensors[0]) == context.setup.component_of(later.sensors[0])

    def merge(self, members: Sequence[Finding], context: Context) -> Finding:
        ranked = sorted(members, key=lambda each: (each.ends is not None, -each.level))
        total = sum(each.level for each in ranked)
        causes = tuple(replace(each.causes[0], importance=each.level / total) for each in ranked)
        return replace(spanning(ranked[0], members), causes=causes)

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        if (weekly := history.against_peers(facts.causes[0].sensor)) is None:
            return None
        size, unit = _size(facts)
        note = "Each week's median under the same conditions, less that of its peers."
        whole = weekly.index[0].to_pydatetime(), weekly.index[-1].to_pydatetime()
        return Proof("Against its peers", note, weekly.to_frame("difference"), unit, whole, typical=size)


def _size(facts: Facts) -> tuple[float, str]:
    percent = OutlierFigures.read(facts.figures).percent
    return (facts.causes[0].deviation, facts.causes[0].unit) if percent is None else (percent, "%")
