"""What is known of a maker's exports that the files themselves do not say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Vendor:
    name: str = ""
    telltale: str = ""  # a pattern that some column's name matches
    timezone: str | None = None
    stamps_mark_end: bool = False
    day_first: bool | None = None  # used only where the dates leave it open
    sentinels: tuple[float, ...] = ()
    statuses: dict[str, str] = field(default_factory=dict)


_VENDORS = (
    Vendor("Siemens WPS", r"wtc[_ ].+|Station ?Nr", timezone="UTC", stamps_mark_end=True),
    Vendor(
        "Enercon",
        r"WEC ?: .*|CS\d+ ?: .*|Full Status",
        day_first=True,
        sentinels=(65535, 6553.5, 655.35, 32767, 327.67),
    ),
    Vendor("Bazefield", r".+-.+-.+ \(Average\)", day_first=True),
    Vendor("Vestas", r"PCTimeStamp"),
    Vendor(
        "CARE to Compare",
        r"status_type_id",
        statuses={"0": "normal", "1": "derated", "2": "idling", "3": "service", "4": "down", "5": "other"},
    ),
)
_SIEMENS_KEYS = re.compile(r"station ?(id|nr)", re.IGNORECASE)


def find_vendor(names: Sequence[str]) -> Vendor:
    for vendor in _VENDORS:
        if any(re.fullmatch(vendor.telltale, name, re.IGNORECASE) for name in names):
            # Rotorwatch's own export keeps the sensors' names, but its stamps mark the start.
            if vendor.stamps_mark_end and not any(map(_SIEMENS_KEYS.fullmatch, names)):
                continue
            return vendor
    return Vendor()
