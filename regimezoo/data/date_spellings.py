"""One written date: whether a cell looks like one, and its year, month and day."""

import calendar
import re
import unicodedata
from datetime import date, datetime, timedelta

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|m|[年月日년월일]"
)
_TIME = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?"
    r"\s*(?:[a-z]{1,4})?(?:[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC = re.compile(
    r"\d{4}[-/. ]\d\d?[-/. ]\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|\d{4}[-/:]\d\d?|\d\d?[-/]\d{4}"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_ONLY_DATE_CHARACTERS = re.compile(r"[\w\s,./'-]{5,40}")


def looks_like_date(cell: str) -> bool:
    """Whether a cell is spelled as a date, possible or not. A bare number is not."""
    if _NUMERIC.fullmatch(cell):
        return True
    text, timed = _TIME.subn("", cell)
    if timed and (_NUMERIC.fullmatch(text) or (text.isdigit() and len(text) == 8)):
        return True
    if not _ONLY_DATE_CHARACTERS.fullmatch(text) or not any(c.isalpha() for c in text):
        return False
    return any(to_datetime(cell, order) for order in ("dmy", "ymd"))


def to_datetime(cell: str, order: str) -> datetime | None:
    """Read a date, using `order` ("dmy", "mdy" or "ymd") only where the spelling leaves it open.

    A month or a quarter is dated at its last day. Clock time is kept and its zone dropped.
    """
    time = _TIME.search(cell)
    text = cell[: time.start()] if time else cell
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
        text = unicodedata.normalize("NFC", text)
    tokens = _TOKEN.findall(text.lower())
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal() and not _FILLER.fullmatch(token)]
    try:
        year, month, day = _fields(digits, words, order)
        if not 1000 <= year <= 2261:
            return None
        moment = datetime(year, month, calendar.monthrange(year, month)[1] if day is None else day)
    except (ValueError, KeyError, OverflowError):
        return None
    if not time:
        return moment
    hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
    return moment + timedelta(hours=hour, minutes=int(time[2]), seconds=float(time[3] or 0))


def _fields(digits: list[str], words: list[str], order: str) -> tuple[int, int, int | None]:
    if len(words) > 1:
        raise ValueError(words)
    if words == ["q"]:
        quarter, year = sorted(digits, key=len)
        return _full_year(year), 3 * int(quarter), None
    if words and len(digits) == 1:
        return _full_year(digits[0]), _MONTHS[words[0]], None
    if words:
        day, year = digits[::-1] if digits and len(digits[0]) == 4 else digits
        return _full_year(year), _MONTHS[words[0]], int(day)
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if len(digits) == 2:
        month, year = sorted(digits, key=len)
        return int(year), int(month), None
    if len(digits) == 3 and len(digits[0]) == 4:
        order = "ymd"
    named = dict(zip(order, digits, strict=True))
    return _full_year(named["y"]), int(named["m"]), int(named["d"])


def _full_year(digits: str) -> int:
    """Two digits mean the latest such year up to next year."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError(digits)
    latest = date.today().year + 1
    return latest - (latest - int(digits)) % 100
