"""The names that columns go by. Within a pattern list, an earlier pattern is the better match.

Those of other languages are in `languages.toml`.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from app.ingest.lexicon.languages import column_names
from app.ingest.lexicon.words import any_of, plain_words

Patterns = tuple[re.Pattern[str], ...]


def _named(*alternatives: str) -> Patterns:
    """Each pattern matches a whole name, in lower case, without spaces, punctuation and brackets."""
    return tuple(re.compile("|".join(group.split())) for group in alternatives)


_WHEN = "(date(and)?time|timestamp|time|date|datum|zeit|ts)"
_ZONE = "(utc|gmt|local|lt|cet)?"
_EVENT = "(event|alarm|warning|status|fault|error|stop|interval|period|outage|downtime|curtailment)?"
_MACHINE = "((wind)?turbine|wtg|wt|wea|wec|turb|anlage|aerogenerador|eolienne)"
_ID = "(id|no|nr|num|number|nummer|code|identifier)"

TIME = _named(
    f"{_ZONE}(pc|t|tm)?(timestamp|stamp|date(and)?time|ts|dt){_ZONE} dataora tijdstip 日時 "
    + column_names("time"),
    f"{_ZONE}(date|datum|fecha|data|dato|day|日期){_ZONE} "
    f"(log|logged|record|recorded|event|failure){_WHEN} loggedat",
    f"{_ZONE}(time|zeit|uhrzeit|hora|heure|ora|tijd|tid|timeofday){_ZONE} utc epoch unix{_WHEN}",
)
START = _named(
    f"{_EVENT}{_WHEN}?(start(s|ed)?|begin|beginn|from|von|debut|inicio|stopped|raised|activated|detected|occurred)"
    f"(at)?{_WHEN}?{_ZONE} {_WHEN}on on{_WHEN} {column_names('start')}"
)
DETECTED = _named(f"{_EVENT}{_WHEN}?(raised|activated|detected)(at)?{_WHEN}?{_ZONE}")
END = _named(
    f"{_EVENT}{_WHEN}?(end(s|ed|ing)?|ende|to|until|bis|fin|finish(ed)?|cleared|restart(ed)?|resumed|reset|resolved)"
    f"(at)?{_WHEN}?{_ZONE} {_WHEN}(off|stop) (off|stop){_WHEN} stop {column_names('end')}"
)
DAY_NUMBER = _named("(day|tag|jour|dia|dag)(no|nr|num|number|index)? 天")
MONTH = _named("month monat mois mes 月")
HOUR = _named("hour hh stunde")
DURATION = _named(
    f"{_EVENT}(duration|dauer|duree|duracion)(s|sec|seconds|min|minutes|h|hours)? " + column_names("duration")
)
TURBINE = _named(
    f"{_MACHINE}(name)? {column_names('turbine')}",
    f"{_MACHINE}{_ID} (id|name){_MACHINE} title",
    f"(station|asset|unit|device|machine|maschine|plant)(name|{_ID}) station asset device machine maschine unittitle",
)
MAYBE_TURBINE = _named("name unit id plant")
SITE = _named("(site|(wind)?(farm|park))(name|id)?")
ROW_NUMBER = _named("id index row(id|no|number)? record(id|no|number)? level0")

STATUS_COLUMN = _named(
    f"({_MACHINE}|operating|operational|operation|op|system|main)?(status|state|mode)"
    f"(type)?(text|name|{_ID})? "
    "(betriebs|anlagen)?(zustand|status) " + column_names("status")
)
CODE = _named(
    "full(status|warning|alarm|fault|error|code)",
    f"(alarm|event|status|state|fault|error|stop|warning)?code (alarm|fault|error|status|state|warning){_ID} "
    + column_names("code"),
    "main(status|warning|alarm|fault|error|code)",
)
SUB_CODE = _named("sub(status|warning|alarm|fault|error|code)")
MESSAGE = _named(
    "(alarm|event|status|state|fault|error|warning|log)?(message|text) (alarm|fault|error|event|warning)name",
    "(alarm|event|status|state|fault|error|warning|stop)?desc(ription)? " + column_names("message"),
)
REASON = _named("(stop|downtime|outage|root|curtailment)?(reason|cause) " + column_names("reason"))
LOSS = _named(
    "(energy|production)loss(es)?(kwh|mwh)? lost(energy|production)(kwh|mwh)? (lost|loss|ausfall)[km]wh "
    "[km]wh(lost|loss) downtime.* stop(reason|cause) " + column_names("loss")
)
POWER_LIMIT = _named("(active)?(power)?(limit|cap|setpoint|max|maximum|sollwert)(power)?(kw|mw|pct|percent)?")
PERSON = _named("(modified|created|entered|reported|acknowledged)by user(name)? technician operator author")
NUMBERED_EVENT = _named(r"(alarm|event|status|state|fault|error|code|warning)?\d+")
BARE_EVENT = _named("alarm fault error fehler event warning", f"event{_ID}")
CATEGORY = _named(
    "ieccategory",
    "(stop|alarm|event|status|fault)?(cat|category|class) " + column_names("category"),
    ".*category",
)
EVENT_TYPE = _named(
    "(event|alarm|stop|downtime|outage)type", "severity level", "status", "type kind " + column_names("type")
)
LABEL = _named("eventlabel")  # of periods marked for research, which no turbine logged
LOG_DETAIL = _named(
    r"t value\d* service (fault|warn)msg priority ack(nowledged)? count param(eter)?\d* lost.*"
)

COMPONENT = _named("(failed|main)?component subsystem assembly " + column_names("component"), "system part")
REMARKS = _named(
    "remarks? " + column_names("remarks"),
    "(failure|work)?description beschreibung failure(mode)? work(done)? action details?",
    "comments? notes?",
)

LATITUDE = _named(
    "(gps|wgs84)?(lat|latitude|latitud|breite|breitengrad)(deg|degrees|dd|n|wgs84)? "
    + column_names("latitude")
)
LONGITUDE = _named(
    "(gps|wgs84)?(lon|long|lng|longitude|longitud|lange|langengrad)(deg|degrees|dd|e|wgs84)? "
    + column_names("longitude")
)
RATED_POWER = _named(
    "((rated|nominal|installed)(power|capacity)|capacity|rating|nennleistung)(kw|mw|w)? "
    + column_names("rated_power")
)
ROTOR_DIAMETER = _named("((rotor)?(diameter|durchmesser))m? " + column_names("rotor_diameter"))
HUB_HEIGHT = _named("(hubheight|nabenhohe)m? " + column_names("hub_height"))
ALIAS = _named("alternative(title|name) alias identity serial(no|number)? shortname")

SENSOR = _named("(sensor|variable|signal|tag|channel|column|feature|parameter|field)(name|id)?")
SENSOR_NAME = (*SENSOR, *_named("name"))
QUALITY = any_of(
    "quality qual qualitat qualite calidad qualidade kvalitet 质量 qc validity q$"
)  # as a word of a name
VALUE = _named("value wert valor valeur reading")
DESCRIPTION = _named(
    "(sensor|variable|signal|tag)?(description|longname|meaning|label) beschreibung", "comment"
)
UNIT = _named("(engineering)?units?((long)?name)? uom einheit")
STATISTIC = _named("statistics?(type)?")
ROLE = _named("role")
IS_ANGLE = _named("isangle")
IS_COUNTER = _named("iscounter")

# Cells that say whether a row raises or clears its alarm.
RAISED = {"on", "raised", "active", "activated", "set", "start", "came", "come", "kommt", "gekommen"}
CLEARED = {"off", "cleared", "inactive", "deactivated", "reset", "end", "went", "gone", "geht", "gegangen"}

ABOUT_EVENTS = (
    *CODE,
    *SUB_CODE,
    *MESSAGE,
    *REASON,
    *BARE_EVENT,
    *STATUS_COLUMN,
    *CATEGORY,
    *EVENT_TYPE,
    *COMPONENT,
    *REMARKS,
)
_KEYS = (*TIME, *START, *END, *TURBINE[:2], *LATITUDE, *SENSOR)
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")


def find(names: Sequence[str], patterns: Patterns, besides: Iterable[int | None] = ()) -> int | None:
    return next(iter(find_all(names, patterns, besides)), None)


def find_all(names: Sequence[str], patterns: Patterns, besides: Iterable[int | None] = ()) -> list[int]:
    """The matching columns, best first."""
    taken = set(besides)
    keys = [(column, _key(name)) for column, name in enumerate(names) if column not in taken]
    return list(
        dict.fromkeys(column for pattern in patterns for column, key in keys if pattern.fullmatch(key))
    )


def matches(name: str, patterns: Patterns) -> bool:
    return any(pattern.fullmatch(_key(name)) for pattern in patterns)


def is_key(name: str) -> bool:
    """Whether a name is one by which a header can be known."""
    return matches(name, _KEYS)


def is_time(name: str) -> bool:
    return matches(name, (*TIME, *START, *END))


def is_clock(cell: str) -> bool:
    return bool(
        re.fullmatch(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?(z|[+-]\d\d:?\d\d)?", cell, re.IGNORECASE)
    )


@lru_cache(maxsize=65536)
def _key(name: str) -> str:
    return plain_words(_BRACKETS.sub("", name)).replace(" ", "")
