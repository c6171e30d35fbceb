"""A loss is a share of what the turbine's own curve offers at part load."""

from dataclasses import dataclass

from app.analysis.drifts import Cusum
from app.analysis.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    part_load: tuple[float, float] = parameter(
        (0.1, 0.85), "of rated power", "where the curve is steep and sure"
    )
    least_share: float = parameter(0.25, "of the offered power", "less is a stop within the row")
    loss: float = parameter(
        0.035, "share", "half of a loss worth a visit, and twice the scatter of a fortnight"
    )
    loss_alone: float = parameter(0.12, "share", "a turbine's own curve wanders by 10 % with the seasons")
    least_scatter: float = parameter(0.02, "share", "of a block; at rougher sites each counts for less")
    cusum: Cusum = parameter(Cusum(1.0, 7.0, 2.5, 0.7, 6.0), "levels", "7 % shows in about a week")
    lasting_share: float = parameter(0.65, "share", "of its first size, under which a loss is over")
    memory: tuple[int, int] = parameter(
        (21, 81), "days", "the past that says how it stands with its neighbours"
    )
    greatest_offset: float = parameter(
        0.04, "share", "that this past may excuse, so that slow decay still shows"
    )
    harmonics: int = parameter(8, "waves", "round the compass: a wake is some 25° wide")
    least_blocks: int = parameter(60, "blocks", "shared with the neighbours in the reference period")
    ridge: float = parameter(10.0, "blocks", "so that a rare direction counts as an ordinary one")
    least_wind_scatter: float = parameter(0.005, "share", "no two anemometers keep closer over weeks")
    odds: float = parameter(3.0, "log odds", "20 to 1 to blame the anemometer: a missed loss costs more")
    clearing_odds: float = parameter(4.0, "log odds", "to overrule the autoencoder, when that blames it")
    freezing: float = parameter(3.0, "°C", "at the nacelle, with the blade tips colder (IEA Wind Task 19)")
    ice_loss: float = parameter(0.25, "share", "beyond what the air's stability does to a curve")
    ice_cusum: Cusum = parameter(
        Cusum(1.0, 2.0, 2.0, 0.5, 2.0), "levels", "ice comes and goes within a day or two"
    )
    size_blocks: int = parameter(56, "blocks", "a week of part load, over which the size is the mean")
    share_of_shared: float = parameter(
        0.3, "share", "of the neighbours' own loss or gain; the seasons' 10 % stay under `loss`"
    )
    compasses_apart: float = parameter(12.0, "°", "half a wake; two compasses seldom differ by more")
    apart_blocks: int = parameter(4, "blocks", "in succession, which no turn of the wind lasts")
    compass_blocks: int = parameter(56, "blocks", "a week of part load, over which their fits are compared")
    wind_memory: int = parameter(60, "days", "that say how its anemometer stands with the neighbours'")
    wind_lasts: float = parameter(0.5, "share", "of that standing, which is still there in the next weeks")


PARAMETERS = Parameters()
