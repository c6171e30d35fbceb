from datetime import UTC, datetime

from benchmarks.offshore import views


def test_the_benchmark_asks_for_every_route_and_notices_one_that_is_left_out():
    of = views.Subjects(1, 1, 1, "sensor", 1, 1, "upload", "key", datetime(2024, 3, 1, tzinfo=UTC))
    addresses = {*views.pages(of).values(), *views.api_reads(of), *views.downloads(of).values()}
    assert views.unmeasured_routes(addresses) == []
    assert views.unmeasured_routes(addresses - {"/farms/1/backtest"}) == ["/farms/{farm_id}/backtest"]
