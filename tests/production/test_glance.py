import numpy as np
import pytest
from sqlalchemy import event

from app.fleet.farms import get_farm, turbines_by_farm
from app.ledger.accounting import update_account
from app.ledger.glance import fleet_glances
from tests.production.windy_farm import healthy, load


def add_farm(database, folder, name, frames):
    load(database, folder, frames, farm=name)
    with database.reading() as session:
        farm_id = get_farm(session, name).id
    update_account(database, farm_id)
    return farm_id


def test_each_farm_is_glanced_at_with_its_own_last_readings_and_month(each_database, tmp_path):
    north, south = healthy(days=4), healthy("2024-04-02", days=4, turbines="AB", seed=1)
    north = {name: frame[:-142].copy() for name, frame in north.items()}  # so it ends at 00:20
    north["A"].iloc[-3:] = [[100, 5], [200, 6], [300, 7]]
    north["B"].iloc[-3:] = [[40, 4], [np.nan, np.nan], [np.nan, np.nan]]  # last heard before midnight
    north["C"] = north["C"][:-4]
    for frame in south.values():
        frame.iloc[-1] = [0, 2]
    ids = [add_farm(each_database, tmp_path, *farm) for farm in (("north", north), ("south", south))]
    with each_database.reading() as session:
        glances = fleet_glances(session, turbines_by_farm(session))
    seen = [(each.power_kw, each.wind_speed, each.running, each.reporting) for each in map(glances.get, ids)]
    assert seen == [(340, 5.5, 2, 2), (0, 2, 0, 2)]
    for key, frames in zip(ids, (north, south), strict=True):
        produced = sum(frame["active_power_kw"].sum() for frame in frames.values()) / 6000
        assert glances[key].month_so_far.produced_mwh == pytest.approx(produced)


def test_more_farms_cost_the_views_of_all_farms_no_more_queries(database, client, tmp_path):
    statements = []
    event.listen(database.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))

    def queries():
        statements.clear()
        for path in ("/farms", "/alerts", "/jobs", "/metrics", "/api/v1/farms", "/api/v1/alerts"):
            client.get(path).raise_for_status()
        return len(statements)

    add_farm(database, tmp_path, "north", healthy(days=3, turbines="A"))
    of_one = queries()
    add_farm(database, tmp_path, "south", healthy("2024-05-01", days=3))
    assert queries() == of_one > 0
