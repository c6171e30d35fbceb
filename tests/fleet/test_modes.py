import numpy as np
import pandas as pd
import pytest

from app.fleet.status_log.mode_words import propose_mode
from app.fleet.status_log.status_codes import reset_mode, set_mode
from app.vocabulary import OperatingMode
from tests.fleet.samples import at, log, signals, states

RATED = "turbine,latitude,longitude,rated_power_kw\nA,54,6,2000\n"


@pytest.mark.parametrize(
    ("message", "category", "event_type", "mode"),
    [
        ("Emergency stop nacelle", "Forced outage", "Stop", "fault"),
        ("Overload generator fan 1", "Forced outage", "Warning", None),
        ("Manual yaw", "Full Performance", "Informational", None),
        ("Gear heating enabled", "Technical Standby", "Informational", None),
        ("Reduced power converter", "", "Warning", "curtailed"),
        ("Manual stop - on site", "Scheduled Maintenance", "Stop", "maintenance"),
        ("Grid loss", "Out of Electrical Specification", "Stop", "grid_outage"),
        ("Wind < start wind", "Out of Environmental Specification", "Informational", "ready"),
        ("Brake program 50", "", "Stop", "fault"),
        ("description anonymised", "fault_pt", "", "fault"),
        ("description anonymised", "ok", "", None),
        ("description anonymised", "grid", "", "grid_outage"),
        ("Turbine in operation", "", "", "producing"),
        ("Lack of wind : Wind speed too low", "", "", "ready"),
        ("Mains failure : Undervoltage L1", "", "", "grid_outage"),
        ("Feeding fault : Zero crossing", "", "", "fault"),
        ("Not in operation", "", "", None),
        ("", "derated", "", "curtailed"),
        ("", "down", "", "fault"),
        ("", "service", "", "maintenance"),
        ("", "", "", None),
    ],
)
def test_a_mode_is_proposed_from_what_the_log_says(message, category, event_type, mode):
    assert propose_mode("17", message, category, event_type) == mode


def test_the_graver_of_overlapping_events_wins_and_a_notice_says_nothing(each_site):
    each_site.load(log((0, 60, 1, "Curtailment"), (25, 35, 2, "Fault"), (0, 90, 3, "Information")))
    assert each_site.modes(8) == "CCFFCC.."


def test_an_open_stop_lasts_until_the_turbine_produces_or_a_later_file_ends_it(site):
    site.load(signals(active_power=[900, 400, 0, 0, 0, 800, 0]), log((15, None, 2, "Fault")))
    assert site.modes(7) == ".FFFF.."
    site.mark_scored()
    site.load(log((15, 30, 2, "Fault")))
    site.load(log((15, None, 2, "Fault")))
    assert site.modes(7) == ".FF...."
    assert site.turbine().changed_from == pd.Timestamp(at(10))


def test_a_code_wrongly_taken_for_a_stop_does_not_blind_a_producing_turbine(site):
    power = [900, 950, 900, 0, 0, 880, 900, 910, 300, 900]
    site.load(
        signals(active_power=power), log((10, 60, 2, "Fault"), (71, 72, 2, "Fault"), (81, 86, 2, "Fault"))
    )
    assert site.modes(10) == ".PPFFP.PF."


def test_full_power_contradicts_a_proposed_curtailment(site):
    site.load(signals(active_power=[1000, 2000, 1000]), log((0, 30, 1, "Curtailment")), RATED)
    assert site.modes(3) == "CPC"


def test_a_users_mapping_counts_lasts_and_makes_scoring_due(site):
    site.load(signals(active_power=[900] * 4), log((10, 20, 2, "Information")))
    site.mark_scored()
    with site.open() as (session, farm):
        set_mode(session, farm, "2", OperatingMode.MAINTENANCE)
    assert site.turbine().changed_from == pd.Timestamp(at(10))
    site.load(log((30, 40, 2, "Information")))
    assert site.modes(4) == ".M.M"
    with site.open() as (session, farm):
        reset_mode(session, farm, "2")
    assert site.modes(4) == "...."


def test_a_later_file_corrects_a_status_column(site):
    site.load(signals(x=[1, 2, 3, 4], status=["running"] * 4))
    site.load(signals(first=1, x=[2], status=["fault"]))
    assert site.modes(4) == "PFPP"


@pytest.mark.parametrize("kind", ["with ends", "states", "column"])
def test_modes_depend_neither_on_how_a_log_was_cut_nor_on_the_range_that_is_read(site, kind):
    random = np.random.default_rng(3)
    power = random.choice([0, 0, 500, 900], 120)
    starts = np.sort(random.choice(1200, 40, replace=False))
    words = ["Running", "Fault", "Maintenance", "Curtailment", "Information"]
    codes = random.integers(0, 5, 40)
    ends = [None if random.random() < 0.3 else start + random.integers(0, 60) for start in starts]

    def part(rows):
        if kind == "with ends":
            return log(*((starts[n], ends[n], codes[n], words[codes[n]]) for n in rows))
        if kind == "states":
            return states(*((starts[n], f"{codes[n]} : 1", words[codes[n]]) for n in rows))
        column = [words[codes[n]] for n in rows for _ in range(3)]
        return signals(first=3 * rows[0], x=range(len(column)), status=column)

    cut = site.other("cut")
    site.load(signals(active_power=power), part(range(40)))
    for rows in (range(25, 40), range(12), range(10, 27)):
        cut.load(part(rows))
    cut.load(signals(active_power=power))
    whole = site.modes(140)
    assert len(set(whole)) >= 4
    assert cut.modes(140) == whole
    assert "".join(cut.modes(first + 2, first) for first in range(0, 140, 2)) == whole
