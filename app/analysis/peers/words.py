"""The titles of differences from peers, and the reasons for leaving a stretch out of a reference."""

from app.analysis.detection.facts import CauseOut
from app.analysis.detection.words import amount, quantity_of
from app.analysis.peers.results import PeerKind


def finding_title(
    kind: PeerKind, cause: CauseOut, size: float, unit: str, *, holds: bool, step: float = 0
) -> str:
    """In plain words, without tag names where the part is known."""
    how_much = amount(abs(size), unit)

    def tense(present: str, past: str) -> str:
        return present if holds else past

    match kind:
        case PeerKind.HEAT:
            return f"{cause.part or cause.sensor} {tense('runs', 'ran')} {how_much} hotter than on its peers"
        case PeerKind.POWER_CURVE:
            return f"Turbine {tense('gives', 'gave')} {how_much} less power than its peers in the same wind"
        case PeerKind.YAW:
            return f"Nacelle {tense('points', 'pointed')} {how_much} further off the wind than on its peers"
        case PeerKind.PITCH:
            way = "further out" if size > 0 else "further in"
            return f"Blades {tense('are', 'were')} pitched {how_much} {way} than on its peers"
        case PeerKind.NORTH:
            what = "Wind direction" if cause.component.casefold() == "ambient" else "Nacelle direction"
            what += f" stepped by {amount(abs(step), unit)}, and" if step else ""
            return f"{what} {tense('is', 'was')} {how_much} off the farm's north"
    what = "Anemometer" if unit == "%" else "Outdoor thermometer"
    return f"{what} {tense('reads', 'read')} {how_much} {'higher' if size > 0 else 'lower'} than on its peers"


def departure_reason(kind: PeerKind | None, cause: CauseOut, size: float, unit: str) -> str:
    how_much = amount(abs(size), unit)
    if kind is PeerKind.HEAT:
        return (
            f"{cause.part or cause.sensor} ran {how_much} {'hotter' if size > 0 else 'cooler'} than at first"
        )
    what = "The yaw error" if kind is PeerKind.YAW else quantity_of(cause) if cause.part else cause.sensor
    return f"{what} was {how_much} {'higher' if size > 0 else 'lower'} than at first"
