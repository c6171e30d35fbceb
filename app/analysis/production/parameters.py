"""The thresholds of the production account. A load is a share of rated power, and a row is ten minutes."""

from dataclasses import dataclass

from app.vocabulary import STEPS_PER_DAY


@dataclass(frozen=True)
class Parameters:
    # Potential power
    neighbours: int = 8  # more add little, since the nearest carry most of the weight
    sectors: int = 18  # of 20°, about the width of a wake at five rotor diameters
    load_bins: int = 12  # equal in the square root of load, so finer where the curve is steep
    prior_rows: float = 12.0  # a cell with this many rows is trusted half as much as its load bin
    min_pair_rows: int = 3 * STEPS_PER_DAY
    outlier_load: float = 0.2  # off the turbine's own curve, which is several times its scatter
    calibration_rows: int = 6 * STEPS_PER_DAY + 1
    air_rows: int = 19  # three hours, over which the neighbours show what the air is worth
    # An anemometer is not believed beyond these: twice what neighbours miss a day's and a week's energy by, on EDP.
    daily_neighbour_error: float = 0.9
    least_neighbour_error: float = 0.4

    # Stops
    idle_load: float = 0.002
    stop_load: float = 0.1  # potential that shows a stop on its own
    faint_stop_load: float = 0.03  # the same, where the neighbours and the own wind agree
    faint_stop_rows: int = 12
    storm_wind: float = 22.0  # m/s as a mean; most turbines cut out at gusts of 25

    # Derating: a flat top under rated power
    flat_load: float = 0.012  # from row to row; free running changes by about 0.07
    flat_rows: int = 3
    highest_cap: float = 0.96
    cap_shortfall: float = 0.04
    still_load: float = 0.004  # mean change from row to row at a cap that a controller holds
    cap_rows: tuple[int, int] = (6, 24)  # at one level, where it is that still and where it is not
    cap_band: float = 0.04  # around a cap, within which further rows count as held by it
    cap_shadow: float = 0.12  # under a cap: about twice the scatter of the potential
    cap_reach_rows: int = 7 * STEPS_PER_DAY

    # Underperformance: rows in the window, the shortfall against the farm, and that against the own curve alone.
    # On EDP and La Haute Borne, 14 days scatter by about 1.5 % against the farm, and reach 9 % against the own curve.
    shortfalls: tuple[tuple[int, float, float], ...] = (
        (STEPS_PER_DAY + 1, 0.2, 0.3),
        (14 * STEPS_PER_DAY + 1, 0.04, 0.15),
    )
    partial_load: float = 0.9  # above it a weak turbine makes up with pitch, and hides the shortfall
    least_mean_load: float = 0.06  # over a window; ratios of less are noise

    highest_wind: float = 70.0  # m/s; more is a logger's code for no reading

    # Dead links
    telling_sensors: int = 5  # with fewer, a repeated row can be chance
    repeat_rows: int = 6  # unless it lasts this long

    restart_wind: float = 17.6  # m/s; after a storm, a turbine may wait until the wind is down to this
    working_wind: float = 5.0  # m/s, in which every turbine produces

    # What explains a stop that the status log does not
    logbook_rows: tuple[int, int] = (6, 7 * STEPS_PER_DAY)  # an entry this long before and after its start
    alerted_stop_rows: int = 6  # a shorter stop is routine, whatever alert is firing

    controller_bias: float = 0.1  # of its possible power in free running, beyond which that is not believed

    # Icing, after IEA Wind Task 19
    icing_celsius: float = 0.0
    ice_free_celsius: float = 3.0
    ice_rows: int = 3
    ice_bin_rows: int = 36
    ice_gap_rows: int = STEPS_PER_DAY  # without running, after which an event must begin anew
    least_ice_loss: float = 0.15  # of an event's energy. This is our addition

    # Of a shortfall beyond the first figure, the neighbours' power must show the second.
    unconfirmed_shortfall: float = 0.06
    confirmed_share: float = 0.9
    standing_prior_rows: int = (
        350  # at rated power. With that much energy around a spell, its standing counts half
    )
    greatest_standing: float = 0.02


PARAMETERS = Parameters()
