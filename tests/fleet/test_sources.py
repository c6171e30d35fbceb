import re
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from app.errors import InvalidInputError
from app.fleet.configuration import create_farm
from app.fleet.tables import LogbookEntry, SqlSource, StatusEvent
from app.imports.sql import reading, sources
from app.imports.sql.connecting import parse_url, shown_url
from app.imports.sql.sources import SourceSettings
from app.ingest.results import ReadOptions
from app.ingest.statements import Meaning
from app.monitoring.upkeep.farm_settings import configure_farm
from tests.conftest import application_for
from tests.fleet.samples import at, log, signals
from tests.web.visitors import signed_in, with_token

START = datetime(2024, 3, 1)
METADATA = sa.MetaData()
SIGNALS = sa.Table(
    "Ten Minutes",
    METADATA,
    sa.Column("TimeStamp", sa.DateTime),
    sa.Column("Turbine", sa.Text),
    sa.Column("Power", sa.Numeric(12, 3, asdecimal=False)),
)
ALARMS = sa.Table(
    "alarms",
    METADATA,
    sa.Column("time_on", sa.BigInteger),
    sa.Column("time_off", sa.BigInteger),
    sa.Column("wtg", sa.Text),
    sa.Column("code", sa.Integer),
)


class Scada:
    def __init__(self, url, site):
        self.url, self.site = url, site
        self.engine = sa.create_engine(parse_url(url), poolclass=sa.NullPool)
        METADATA.create_all(self.engine)
        with site.database.writing() as session:
            create_farm(session, site.farm)

    def run(self, statement, *rows):
        with self.engine.begin() as connection:
            connection.execute(statement, list(rows) or None)

    def add(self, steps, turbine="A"):
        self.run(
            SIGNALS.insert(),
            *(
                {"TimeStamp": START + timedelta(minutes=10 * step), "Turbine": turbine, "Power": step + 1.125}
                for step in steps
            ),
        )

    def set_up(self, **changes):
        settings = replace(SourceSettings("scada", self.url, "Ten Minutes", "timestamp"), **changes)
        preview = sources.try_source(self.site.database, self.site.farm, settings)
        with self.site.open() as (session, farm):
            self.id = sources.save_source(session, farm, settings, preview, active=True).id
        return preview

    def read(self):
        reading.read_source(self.site.database, self.id)
        return self.site.rows(SqlSource)[0]

    def failing(self):
        with self.site.database.reading() as session:
            return [(farm.name, source.error) for farm, source in sources.failing_sources(session)]


@pytest.fixture(params=["sqlite", "postgresql"])
def each_scada(request, site, tmp_path):
    is_file = request.param == "sqlite"
    return Scada(
        f"sqlite:///{tmp_path}/scada.db" if is_file else request.getfixturevalue("postgresql_url"), site
    )


@pytest.fixture
def scada(site, tmp_path):
    return Scada(f"sqlite:///{tmp_path}/scada.db", site)


def test_a_table_is_previewed_backfilled_in_slices_and_followed(each_scada, site, monkeypatch):
    monkeypatch.setattr(reading, "SLICE_CELLS", 3 * 40)
    each_scada.add([*range(50), *range(51, 100), 144 * 365 * 100])
    preview = each_scada.set_up()
    assert (preview.files[0].kind, preview.turbines[0].rows, site.contents()["SignalTile"]) == (
        "signals",
        99,
        [],
    )
    source = each_scada.read()
    assert (len(site.values()["Power"]), source.error) == (99, None)
    assert source.succeeded_at and "impossible time" in source.note
    revision = site.turbine().revision
    each_scada.read()
    assert site.turbine().revision == revision

    each_scada.add([50, 100])
    each_scada.run(SIGNALS.update().where(SIGNALS.c.Power == 91.125).values(Power=7))
    each_scada.read()
    assert site.values()["Power"] == [7 if step == 90 else step + 1.125 for step in range(101) if step != 50]
    monkeypatch.setattr(reading, "SWEEP_EVERY", timedelta(0))
    each_scada.read()
    assert site.values()["Power"][50] == 51.125


def test_an_alarm_log_gets_the_end_that_is_filled_in_later(each_scada, site):
    each_scada.run(ALARMS.insert(), {"time_on": 1709251207, "time_off": 1709251300, "wtg": "A", "code": 7})
    each_scada.set_up(
        query="SELECT * FROM alarms WHERE wtg NOT LIKE '%:test' -- no rigs", time_column="time_on"
    )
    each_scada.run(ALARMS.insert(), {"time_on": 1709261207, "time_off": None, "wtg": "A", "code": 8})
    each_scada.read()
    each_scada.run(ALARMS.update().where(ALARMS.c.code == 8).values(time_off=1709261807))
    each_scada.read()
    assert [(event.code, (event.ends_at - event.starts_at).seconds) for event in site.rows(StatusEvent)] == [
        ("7", 93),
        ("8", 600),
    ]


@pytest.fixture
def scada_of_each_site(each_site, tmp_path):
    return Scada(f"sqlite:///{tmp_path}/scada.db", each_site)


def test_a_corrected_zone_moves_the_alarms_that_were_stored_and_can_be_taken_back(scada_of_each_site):
    def starts():
        return sorted((event.starts_at.strftime("%H:%M"), event.code) for event in site.rows(StatusEvent))

    scada, site = scada_of_each_site, scada_of_each_site.site
    scada.run(sa.text("CREATE TABLE log (start TEXT, stop TEXT, turbine TEXT, code INT)"))
    for hour in (10, 11):
        scada.run(sa.text(f"INSERT INTO log VALUES ('2024-03-01 {hour}:00', '2024-03-01 {hour}:20', 'A', 7)"))
    site.load(log((600, 610, 99, "Fault")))
    scada.set_up(query="log", time_column="start")
    scada.read()
    preview = scada.set_up(query="log", time_column="start", options=ReadOptions(timezone="Europe/Berlin"))
    assert "taken out and read again" in preview.warnings[1]
    assert scada.read().error is None
    assert starts() == [("09:00", "7"), ("10:00", "7"), ("10:00", "99")]
    scada.set_up(query="log", time_column="start")
    scada.read()
    assert starts() == [("10:00", "7"), ("10:00", "99"), ("11:00", "7")]


@pytest.mark.parametrize("rows_per_step", [1, 2])
def test_a_corrected_zone_moves_signals_and_spares_what_a_file_corrected(
    scada, site, monkeypatch, rows_per_step
):
    monkeypatch.setattr(reading, "SLICE_CELLS", 3 * 10 * rows_per_step)
    scada.add([step / rows_per_step for step in range(18 * rows_per_step)])
    scada.set_up()
    scada.read()
    powers = site.values()["Power"]
    site.load(signals(first=17, Power=[-5]))
    scada.set_up(options=ReadOptions(timezone="Europe/Berlin"))
    scada.read()
    stored = site.frame()["Power"].dropna()
    assert (stored.index[0], stored.index[-1]) == (at(-60), at(170))
    assert stored.tolist() == [*powers, -5]


def test_a_corrected_zone_moves_a_logbooks_entries_and_the_runs_of_a_status_column(scada, site):
    scada.run(sa.text("CREATE TABLE book (timestamp TEXT, turbine TEXT, component TEXT, remarks TEXT)"))
    scada.run(sa.text("INSERT INTO book VALUES ('2024-03-01 10:00', 'A', 'GEARBOX', 'Pump replaced')"))
    scada.run(sa.text("CREATE TABLE runs (timestamp TEXT, turbine TEXT, power REAL, status TEXT)"))
    for clock, state in (("10:00", "Running"), ("10:10", "Running"), ("10:20", "Stopped")):
        scada.run(sa.text(f"INSERT INTO runs VALUES ('2024-03-01 {clock}', 'A', 5, '{state}')"))
    for table, columns in (("book", {}), ("runs", {"status": Meaning.STATUS})):
        for zone in ("UTC", "Europe/Berlin"):
            scada.set_up(name=table, query=table, options=ReadOptions(timezone=zone, columns=columns))
            scada.read()
    assert [f"{entry.logged_at:%H:%M}" for entry in site.rows(LogbookEntry)] == ["09:00"]
    runs = sorted(
        f"{each.starts_at:%H:%M} {each.ends_at:%H:%M} {each.code}" for each in site.rows(StatusEvent)
    )
    assert runs == ["09:00 09:20 Running", "09:20 09:30 Stopped"]


def test_a_source_reads_on_in_its_first_zone_when_the_farm_gets_another(scada, site):
    scada.add(range(3))
    scada.set_up()
    scada.read()
    with site.open() as (session, farm):
        configure_farm(session, farm, timezone="Europe/Berlin")
    scada.add([3])
    scada.read()
    assert site.frame().index.tolist() == [at(0), at(10), at(20), at(30)]


def test_a_query_cannot_write(site, postgresql_url):
    scada = Scada(postgresql_url, site)
    scada.add([0])
    scada.run(sa.text("CREATE SEQUENCE tally"))
    with pytest.raises(InvalidInputError, match="read-only"):
        scada.set_up(query="""SELECT *, nextval('tally') FROM "Ten Minutes" """)
    with pytest.raises(InvalidInputError, match="without semicolons"):
        scada.set_up(query="SELECT 1; DROP TABLE alarms")


def test_a_source_that_fails_is_listed_until_it_works_again(scada, site):
    scada.add([0])
    scada.set_up()
    succeeded_at = scada.read().succeeded_at
    SIGNALS.drop(scada.engine)
    assert scada.read().succeeded_at == succeeded_at
    assert scada.failing() == [("north", "The source cannot be read: no such table: Ten Minutes")]
    SIGNALS.create(scada.engine)
    scada.add([1])
    scada.read()
    assert (scada.failing(), site.values()) == ([], {"Power": [1.125, 2.125]})


def test_a_bad_row_costs_its_hour_only(scada, site):
    scada.add([0])
    scada.set_up()
    scada.add([6], turbine=None)
    scada.add([12])
    assert "hour from 2024-03-01 01:00" in scada.read().error
    assert site.values() == {"Power": [1.125, 13.125]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time_column": "when"}, 'No column is called "when"'),
        ({"time_column": "Turbine"}, "cannot be put in order"),
        ({"url": "sqlite:////no/such/file.db"}, "no file"),
        ({"url": "nosuch://reader:s3cret@localhost/scada"}, "driver"),
        ({"url": "postgresql://reader:s3cret@x@localhost/scada"}, "%40"),
    ],
)
def test_a_source_that_cannot_work_is_refused_without_its_password(scada, changes, words):
    scada.add([0])
    with pytest.raises(InvalidInputError, match=words) as refusal:
        scada.set_up(**changes)
    assert "s3cret" not in str(refusal.value)


def test_our_own_database_is_no_source(scada, site):
    with pytest.raises(InvalidInputError, match="own database"):
        scada.set_up(url=str(site.database.url), query="users")


@pytest.mark.parametrize(
    "url",
    [
        "mysql://a:s3cret@h/d",
        "postgresql://h/d?password=s3cret",
        "mssql+pyodbc:///?odbc_connect=PWD%3Ds3cret",
    ],
)
def test_an_address_is_shown_without_its_password(url):
    assert "s3cret" not in shown_url(url)


def test_only_an_admin_sets_a_source_up_and_nothing_shows_its_password(
    site, settings, postgresql_url, caplog
):
    url = sa.make_url(postgresql_url)
    password = url.password or "s3cret"
    scada = Scada(url.set(password=password).render_as_string(hide_password=False), site)
    scada.add([0])
    application = application_for(site.database, settings)
    admin, path = signed_in(application, "admin"), "/farms/1/settings/sources"
    given = {"name": "scada", "url": scada.url, "query": "Ten Minutes", "time_column": "TimeStamp"}
    assert (
        with_token(application, "analyst").post("/api/v1/farms/north/sources", json=given).status_code == 403
    )
    form = given | {"every_seconds": 60, "lookback_hours": 6}
    answers = [
        admin.post(path, data=form | {"query": "missing"}),
        admin.post(path, data=form, follow_redirects=True),
    ]
    assert ("does not exist" in answers[0].text, "signals, 1 row read" in answers[1].text) == (True, True)
    assert not site.rows(SqlSource)[0].active
    admin.post(f"{path}/change", data={"name": "scada", "action": "start"})
    assert site.rows(SqlSource)[0].active
    answers += [
        admin.post("/api/v1/farms/north/sources", json=given),
        admin.get("/api/v1/farms/north/sources"),
        admin.get("/api/v1/audit"),
    ]
    assert [answer.status_code for answer in answers] == [422, 200, 200, 200, 200]
    assert not any(f":{password}@" in text for text in [caplog.text, *(answer.text for answer in answers)])


def test_a_running_source_is_touched_neither_by_a_namesake_nor_by_a_preview(scada, site, settings):
    def stored():
        [source] = site.rows(SqlSource)
        return source.active, source.every_seconds, source.revision

    def seen():
        return {"seen": re.search(r'name="seen" value="(\w+)"', client.get(f"{path}?name=scada").text)[1]}

    scada.add([0])
    scada.set_up()
    client = signed_in(application_for(site.database, settings), "admin")
    client.follow_redirects = True
    before, path = stored(), "/farms/1/settings/sources"
    form = {"name": "SCADA", "query": "Ten Minutes", "time_column": "TimeStamp", "lookback_hours": 6}
    refusal = client.post(path, data=form | {"url": scada.url, "every_seconds": 5})
    assert (refusal.status_code, "There already is a source" in refusal.text) == (409, True)
    first_page = seen()
    assert "Apply the change" in client.post(path, data=form | first_page | {"every_seconds": 5}).text
    assert stored() == before
    assert client.post(path, data=form | first_page | {"every_seconds": 9}).status_code == 409
    client.post(f"{path}/change", data={"name": "scada", "action": "apply"} | seen())
    assert stored()[:2] == (True, 5)


def test_the_page_shows_a_sources_state_without_a_reload(scada, site, settings, page, serve):
    scada.add([0])
    scada.set_up()
    url = serve(application := application_for(site.database, settings))
    cookies = signed_in(application, "admin").cookies
    page.context.add_cookies([{"name": name, "value": value, "url": url} for name, value in cookies.items()])
    page.goto(f"{url}/farms/1/settings/sources")
    expect(page.get_by_text("Catching up")).to_be_visible()
    page.get_by_label("Table or query").fill("half typed")
    scada.read()
    expect(page.get_by_text("1 new value")).to_be_visible()
    expect(page.get_by_label("Table or query")).to_have_value("half typed")


def test_a_preview_names_the_column_whose_cells_are_huge(each_scada):
    each_scada.add(range(3), turbine="x" * 200_000)
    with pytest.raises(InvalidInputError, match='"Turbine" has a cell of 200,000 characters'):
        each_scada.set_up()
