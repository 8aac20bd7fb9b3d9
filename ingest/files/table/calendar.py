"""Dates and times of day, as one cell spells them."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from ..headings import words
from ..zones import HOUR, MINUTE, SECOND, Zone, find_zone
from .grid import unwrapped

Order = Literal["dmy", "mdy", "ymd"]

_MONTH_NAMES = [
    "january januar janner janvier januari enero gennaio janeiro",
    "february februar fevrier februari febrero febbraio fevereiro",
    "march marz mars maart marzo marco mrz mrt",
    "april avril abril aprile",
    "may mai mei mayo maggio maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout augustus agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_MONTHS = {
    name[:size]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in (3, 4, 20)
    if name[:size] != "jui"
}
WEEKDAY = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|(mon|diens|donners|frei|sams|sonn)tag|mittwoch"
    r"|mo|di|mi|do|fr|sa|so|(lun|mar|mercre|jeu|vendre|same)di|dimanche|(maan|dins|woens|donder|vrij|zater|zon)dag"
)
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "at", "um", "年", "月", "日", "년", "월", "일"}
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[ab](?=:))?"
    r"(?:[:.h](?P<m>[0-5]\d)(?:[:.](?P<s>[0-5]\d)(?:[.,:](?P<f>\d{1,9}))?)?|h|(?= ?[ap]\.? ?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|hrs?\b|h\b)? ?(?P<zone>.*)",
    re.I,
)
SPLIT = r"^(?P<date>.*?)[ T_,]+(?P<clock>\d\d?[AB]?:\d\d.*)$"
"""Parts the usual stamp. Both Python and Arrow read this pattern."""
_SPLITS = [
    re.compile(pattern)
    for pattern in (
        SPLIT,
        r"(?P<date>.*\d)[ T_,-]+(?P<clock>\d\d?(?:[.h]\d\d|h\b| ?[AaPp]\.?[Mm]).*)",
        r"(?P<date>.{6,}?[\d日일])(?: - |[-:@]|(?<=[日일]))(?P<clock>\d\d?:\d\d.*)",
        r"(?P<clock>\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)[ ,]+(?P<date>.+)",
    )
]
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d)[T _:-](\d\d)(\d\d)?(\d\d)?(Z|[+-]\d\d:?\d\d)?")
_YEAR_LAST = re.compile(r"(.*[a-z] +\d\d?) (\d\d?:\d\d.*) (\d{4})", re.I)


class Date(NamedTuple):
    """The three numbers of a date as written, and the orders that their spelling allows."""

    numbers: tuple[int, int, int]
    orders: tuple[Order, ...]
    dotted: bool = False
    short_month: bool = False
    """Written like Jan-23, which could also be a day without a year."""

    def day(self, order: Order) -> int | None:
        """Days since 1970 if it is read in `order`, or in its only order. None if there is no such day."""
        order = self.orders[0] if len(self.orders) == 1 else order
        if order not in self.orders:
            return None
        year, month, day = (self.numbers[order.index(letter)] for letter in "ymd")
        if year < 100 and len(self.orders) != 2:
            year += 2000 if year < 70 else 1900
        try:
            return date(year, month, day).toordinal() - 719_163 if 1900 <= year < 2200 else None
        except ValueError:
            return None


class Clock(NamedTuple):
    """A time of day in microseconds, and the zone written after it."""

    time: int
    zone: Zone | None = None


@lru_cache(maxsize=16_384)
def find_date(text: str) -> Date | None:
    """The date that `text` spells, whether or not there is such a day."""
    if not 6 <= len(text) <= 50:
        return None
    if match := _NUMERIC_DATE.fullmatch(text):
        numbers = (int(match[1]), int(match[3]), int(match[4]))
        if len(match[1]) == 4:
            return Date(numbers, ("ymd",)) if len(match[4]) < 4 and numbers[0] >= 100 else None
        orders: tuple[Order, ...] = ("dmy", "mdy") if len(match[4]) == 4 else ("dmy", "mdy", "ymd")
        return Date(numbers, orders, match[2] == ".") if len(match[4]) > 1 else None
    if match := re.fullmatch(r"((?:19|2[01])\d\d)[-/]([01]\d)|([01]?\d)[-/]((?:19|2[01])\d\d)", text):
        return Date((int(match[1] or match[4]), int(match[2] or match[3]), 1), ("ymd",))
    if (match := re.fullmatch(r"([^\W\d]+)\.?,? +(.+)", text)) and WEEKDAY.fullmatch(words(match[1])):
        return find_date(match[2])
    tokens = [token for token in re.findall(r"\d+|[^\W\d]+", words(text)) if token not in _FILLERS]
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    if not names and len(digits) == 3 and re.search("[年년]", text) and len(digits[0]) == 4:
        return Date((int(digits[0]), int(digits[1][:4]), int(digits[2][:4])), ("ymd",))
    if len(names) != 1 or names[0] not in _MONTHS or not digits or max(map(len, digits)) > 4:
        return None
    if len(digits) == 1 and len(digits[0]) == 4:
        return Date((int(digits[0]), _MONTHS[names[0]], 1), ("ymd",))
    if re.fullmatch(r"[^\W\d]+\.?[-/ ']{1,2}\d\d", text):
        return Date((int(digits[0]), _MONTHS[names[0]], 1), ("ymd",), short_month=True)
    if len(digits) != 2:
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return Date((int(year), _MONTHS[names[0]], int(day)), ("ymd",)) if len(year) in (2, 4) else None


def short_months(cells: list[str]) -> list[Date]:
    """The different dates of a column, in order, if most of its cells are written like Jan-23."""
    dates = [day for cell in cells if (day := find_date(unwrapped(cell))) and day.short_month]
    return list(dict.fromkeys(dates)) if len(dates) > len(cells) / 2 else []


def follow_monthly(dates: list[Date]) -> bool:
    """Whether most steps are a month to a quarter. Days such as Jan-23, Jan-24 would be a year apart."""
    months = [12 * day.numbers[0] + day.numbers[1] for day in dates]
    near = [abs(after - before) <= 3 for before, after in pairwise(months)]
    return sum(near) > len(near) / 2


@lru_cache(maxsize=131_072)
def find_clock(text: str) -> Clock | None:
    """The time of day that `text` spells. 24:00 is the end of the day."""
    match = _CLOCK.fullmatch(text.rstrip("\"' ")) if len(text) < 70 else None
    if match is None:
        return None
    hour = int(match["h"])
    if half := match["half"]:
        if hour > 12 and half in "aA":
            return None
        hour = hour if hour > 12 else hour % 12 + (12 if half in "pP" else 0)
    time = hour * HOUR + int(match["m"] or 0) * MINUTE + int(match["s"] or 0) * SECOND
    time += int((match["f"] or "0").ljust(6, "0")[:6])
    if time > 24 * HOUR:
        return None
    if (written := match["zone"]) in ("", "DST"):  # The order of the rows says as much as "DST".
        return Clock(time)
    zone = find_zone(written)
    if zone is None and (
        both := re.fullmatch(
            r"(Z|(?:GMT|UTC)?[+-][\d:]+) ?(\[?[A-Za-z][A-Za-z_/]*\]?|\([A-Za-z ]+\))", written
        )
    ):
        zone = find_zone(both[1])  # `-05:00 New_York`, `+01:00[Europe/Paris]`
    return None if zone is None else Clock(time, zone)


def find_stamp(text: str) -> tuple[Date, Clock | None] | None:
    """The date that `text` spells, and its time of day if it has one."""
    if not 6 <= len(text) <= 100:
        return None
    text = " ".join(unwrapped(unicodedata.normalize("NFKC", text)).split())
    if not text.isascii():
        text = re.sub(r" ?(?:上午|午前|오전) ?(\d\d?:[\d:]+)", r" \1 AM", text)
        text = re.sub(r" ?(?:下午|午後|오후) ?(\d\d?:[\d:]+)", r" \1 PM", text)
    if match := _COMPACT.fullmatch(text):
        text = f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}{match[5] or ''}"
    elif match := _YEAR_LAST.fullmatch(text):
        text = f"{match[1]} {match[3]} {match[2]}"
    text = re.sub(r"^((?:19|2[01])\d\d)(\d\d)(\d\d)(?=[ T])", r"\1-\2-\3", text)
    for split in _SPLITS:
        match = split.fullmatch(text)
        if match and (day := find_date(match["date"].strip())) and (clock := find_clock(match["clock"])):
            return None if day.short_month else (day, clock)
    day = find_date(text)
    return (day, None) if day else None
