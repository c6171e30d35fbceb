"""What the pages and commands of a first review say, and what they must not."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.detection.history import Proof
from app.analysis.peers.results import PeerKind, Quantity
from app.analysis.registry import kind_named
from app.reports.standing import missing_power
from app.vocabulary import Trend
from app.web.charts.peers import differences_figure
from app.web.charts.proof import proof_figure
from tests.conftest import run_command
from tests.monitoring.small_farm import feed, rows

START, END = datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 3, 1, tzinfo=UTC)


def _sentence(kind, detail, worst, typical):
    cause = CauseOut(
        sensor="Tb",
        importance=1,
        deviation=worst,
        typical=typical,
        unit="°C",
        component="Gearbox",
        part="Gearbox oil",
    )
    return kind_named(kind).sentence(Facts(kind, detail, [cause], Trend.STEADY, {}, START, END), "UTC")


def test_an_untrained_farm_is_not_said_to_have_no_alerts(client, database, settings, tmp_path):
    feed(database, tmp_path, "WT01", rows("WT01", 0, 2))
    printed = run_command(settings, "alerts", "--farm", "sim")
    for text in (client.get("/farms/1/review").text, printed.stdout + printed.stderr):
        assert "Nothing has been assessed yet" in text
        assert "No alert" not in text
    assert "No alert is firing" not in client.get("/turbines/1").text


def test_the_worst_size_is_not_named_where_it_is_under_the_typical_one():
    assert "up to" not in _sentence("behaviour", "", 12.3, 12.7)
    assert "up to 15 °C" in _sentence("behaviour", "", 15, 12.7)


def test_nothing_runs_typically_zero_degrees_hotter():
    assert _sentence("behaviour", "", 0.4, 0.04).endswith("but typically 0 °C.")


def test_an_outlier_that_is_over_is_told_in_the_past():
    assert "It was so from 1 Jan 2024 to 1 Mar 2024" in _sentence("outlier", "heat", 12, 12)


def test_weekly_medians_are_not_drawn_as_daily_means():
    weekly = pd.DataFrame({"difference": 12.0}, pd.date_range(START, END, freq="7D"))
    figure = proof_figure(Proof("", "", weekly, "°C", (START, END)), "Tb", "UTC", (START, END))
    assert "means" not in figure["layout"]["xaxis"]["title"]["text"]


def test_the_heatmap_shows_a_turbine_within_its_build_and_none_of_another_farm():
    levels = {"A": -10.0, "B": -10.0, "C": 10.0, "Peer 1 of another farm": 10.0}
    split = Quantity(
        kind=PeerKind.HEAT,
        sensor="Winding",
        unit="°C",
        component="Generator",
        part="",
        limit=5,
        sizes={name: 2 * level for name, level in levels.items()},
        builds=[list(levels)[:2], list(levels)[2:]],
        weeks=[START],
        weekly={name: [level] for name, level in levels.items()},
    )
    bearing = split.model_copy(
        update={"sensor": "Bearing", "builds": [], "sizes": {"A": 8.0, "B": 0.0, "C": 0.0}}
    )
    assert differences_figure([split, bearing])["data"][0]["text"] == [["+8 °C"], [""], [""]]


def test_a_low_curve_costs_its_percentage_at_part_load_and_less_towards_rated_power():
    missing = missing_power(np.array([0, 900, 1440, 1860, 2000, 2050]), 2000, -10)
    assert missing == pytest.approx([0, 100, 160, 40, 0, 0])
