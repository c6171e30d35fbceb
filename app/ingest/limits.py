"""The most that a file may hold. Each limit lies well above real use. Free of heavy imports."""

from app.errors import LimitExceededError

MAX_FILE_BYTES = 4 * 1024**3
MAX_UNPACKED_BYTES = 8 * 1024**3
MAX_WORKBOOK_BYTES = 1024**3  # unpacked; a sheet is read whole
MAX_WORKBOOK_CELLS = 50_000_000
MAX_PUSHED_CELLS = 4_000_000  # about as many as the largest request holds of ordinary rows
MAX_PACKING_RATIO = 200  # SCADA exports pack 5 to 50 times
ANY_RATIO_BELOW_BYTES = 128 * 1024**2
MAX_FILES = 20_000  # in one zip or folder
MAX_NESTING = 3  # a gzip in a zip in a zip
MAX_LINE_BYTES = 8 * 1024**2
MAX_COLUMNS = 50_000  # with turbines side by side
MAX_SENSORS = 5_000  # of one turbine
MAX_TURBINES = 2_000
MAX_LOG_ROWS = 20_000_000  # a log is read whole
MAX_NAME_LENGTH = 200
MAX_SPAN_YEARS = 50


def check_count(name: str, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise LimitExceededError(f"{name} has {count:,} {things}, and the limit is {limit:,}. Split it up.")


def check_size(name: str, size: int, limit: int, verb: str = "is") -> None:
    if size > limit:
        raise LimitExceededError(
            f"{name} {verb} more than the limit of {limit / 1024**3:g} GB. Split it by month or by turbine."
        )


def check_unpacking(name: str, packed: int, unpacked: int) -> None:
    check_size(name, unpacked, MAX_UNPACKED_BYTES, "unpacks to")
    if unpacked > max(ANY_RATIO_BELOW_BYTES, packed * MAX_PACKING_RATIO):
        raise LimitExceededError(
            f"{name} unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. "
            "If it really holds data, unpack it first."
        )


def check_name(place: str, name: str) -> None:
    if len(name) > MAX_NAME_LENGTH:
        raise LimitExceededError(
            f'{place}: the name "{name[:40]}…" is longer than the limit of {MAX_NAME_LENGTH} characters.'
        )
