"""The limits of the comparison with peers. A load is a share of rated power."""

from dataclasses import dataclass

from app.analysis.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    """Unless it says otherwise, a value was chosen on EDP and La Haute Borne, with and without added faults."""

    high_load: float = parameter(0.7, "load", "from here on a part's heat is near that at full load")
    part_load: tuple[float, float] = parameter((0.1, 0.8), "load", "above it the pitch makes up for a loss")
    fine_pitch: tuple[float, float] = parameter((0.15, 0.6), "load", "the blades stand at their best angle")
    least_hours: int = parameter(2, "hours", "under those conditions, for a day to count")
    least_days: int = parameter(8, "days", "that count, for a turbine to be compared")
    least_turbines: int = parameter(3, "turbines", "of two that differ, either may be the odd one")

    # The least difference that is listed
    heat: float = parameter(5.0, "K", "sound bearings and oil lie within about 4 K of their farm")
    heat_share: float = parameter(0.08, "of the rise over the air", "the same, for a part that runs hot")
    power: float = parameter(3.5, "%", "sound power curves lie within about 4 % of their farm's")
    yaw: float = parameter(5.0, "°", "sound vanes lie within 3° of each other")
    pitch: float = parameter(1.0, "°", "costs about 1 % of the power")
    north: float = parameter(12.0, "°", "wakes and terrain turn the wind by up to 10°")
    air: float = parameter(3.0, "K", "sound outdoor thermometers lie within that")
    wind: float = parameter(2.5, "%", "of a wind speed, which moves a power curve by about 6 %")
    spreads: float = parameter(2.5, "standard deviations", "of the peers, if that is more")
    grave: float = parameter(1.5, "limits", "from which a standing difference raises an alert")

    # Changes
    shortest_days: int = parameter(12, "days", "that count, in the shortest stretch that has its own level")
    lasting_days: int = parameter(30, "days", "that count; sound parts wander for a week or two")
    north_step: float = parameter(15.0, "°", "from one stretch to the next")
    cooler: float = parameter(3.0, "limits", "from which a harmless change is left out of a reference too")
    departure: float = parameter(0.8, "limits", "a change against its own past is surer than a difference")
    power_departure: float = parameter(5.0, "%", "wakes move a power curve by up to that with the seasons")
    lead_in: int = parameter(14, "days", "before a departure, in which a slow fault has begun")
    held_out: tuple[int, float] = parameter(
        (45, 0.2), "days, share", "at the end of a history; the less of both"
    )
    least_kept: tuple[int, float] = parameter(
        (45, 0.2), "days, share", "of a history, that stay as its reference"
    )


PARAMETERS = Parameters()
