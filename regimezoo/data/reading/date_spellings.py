"""One written date: whether a cell looks like one, and its year, month and day."""

# ruff: noqa: RUF001

import calendar
import re
from datetime import date, datetime, timedelta

from regimezoo.data.reading.vocabulary import folded

# English, German, French, Spanish, Italian, Portuguese, Dutch, Turkish and Russian, folded.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari ocak январь января",
    "february februar fevrier febrero febbraio fevereiro februari subat февраль февраля",
    "march marz mrz mars marzo marco maart mrt mart марта",
    "april avril abril aprile nisan апрель апреля",
    "may mai mayo maggio maio mei mayis маи мая",
    "june juni juin junio giugno junho haziran июнь июня",
    "july juli juillet julio luglio julho temmuz июль июля",
    "august aout agosto augustus agustos августа",
    "september septembre septiembre settembre setembro eylul сентябрь сентября",
    "october oktober octobre octubre ottobre outubro ekim октябрь октября",
    "november novembre noviembre novembro kasim ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro aralik декабрь декабря",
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
    r"|г|года?|[oe]|er|eme|[fc]y"
)
_QUARTER = re.compile(
    r"[qtk]|qtr|qr|quarter|quartal|trim(estre)?|kw|кв(артал)?|ceyrek|第|季度?|四半期|분기"
)
_HALF = re.compile(r"[hs]|half|sem(ester|estre)?")
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_ORDINALS = {"first": "1", "second": "2", "third": "3", "fourth": "4"}
_YEAR = re.compile(
    r"(?:fy|cy|yr?|fiscal(?: year)?|year)[ '-]?(?:\d{4}[-/])?(\d{4}|(?<=[y ]|['/-])\d\d)"
    r"|(\d{4}) ?(?:[aepry*]|a1|fy|年度?|년도?|г\.?|год)"
)
# A year among plain ones that is marked as provisional, revised or estimated.
MARKED_YEAR = re.compile(r"(\d{4}) ?(?:[epr*]|[(\[][epr][)\]])", re.IGNORECASE)
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
_REMARK = re.compile(r"(?<=\S)\s*(?:[(\[][^()\[\]]{1,9}[)\]]|\*+|(?:星期|周|週)\w|\w요일)$")
# The year before the first of each Japanese era, and of Taiwan's calendar.
_ERAS = {
    "令和": 2018,
    "r": 2018,
    "平成": 1988,
    "h": 1988,
    "昭和": 1925,
    "s": 1925,
    "民國": 1911,
    "": 1911,
}
_ERA_YEAR = re.compile(
    r"^(?:(令和|平成|昭和|民國) ?(\d{1,3}|元)(?=[年./])"
    r"|([rhs])(\d\d?)(?=[./]\d\d?[./]\d)|()(1[01]\d)(?=[/年]\d\d?[/月]\d))"
)
_TIME = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?"
    r"\s*(?:[a-z]{1,4})?(?:[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC = re.compile(
    r"\d{4}[-/. ] ?\d\d?[-/. ] ?\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|\d{4}[-/:]\d\d?|\d\d?[-/]\d{4}|\d{4}[-/]\d{4}|\d{8} \d{6}|\d{4} [1-4]"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_ONLY_DATE_CHARACTERS = re.compile(r"[\w\s,./:'()\[\]*°-]{4,40}")


def looks_like_date(cell: str) -> bool:
    """Whether a cell is spelled as a date, possible or not. A bare number is not."""
    if _NUMERIC.fullmatch(cell):
        return True
    text, timed = _TIME.subn("", cell)
    if timed and (_NUMERIC.fullmatch(text) or (text.isdigit() and len(text) == 8)):
        return True
    if not _ONLY_DATE_CHARACTERS.fullmatch(text):
        return False
    if not any(c.isalpha() or c in "/*" for c in text) or not any(c.isdecimal() for c in text):
        return False
    return any(to_datetime(cell, order) for order in ("dmy", "ymd"))


def to_datetime(cell: str, order: str) -> datetime | None:
    """Read a date, using `order` ("dmy", "mdy" or "ymd") only where the spelling leaves it open.

    A week or longer period is dated at its last day. Clock time is kept and its zone dropped.
    """
    cell = re.sub(r"^(\d{8}) (\d\d)(\d\d)(\d\d)$", r"\1 \2:\3:\4", cell)
    time = _TIME.search(cell)
    text = folded(cell[: time.start()] if time else cell)
    try:
        year, month, day = _fields(_ERA_YEAR.sub(_western_year, text), order)
        if not 1000 <= year <= 2261:
            return None
        moment = datetime(year, month, calendar.monthrange(year, month)[1] if day is None else day)
    except (ValueError, KeyError, OverflowError):
        return None
    if not time:
        return moment
    hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
    return moment + timedelta(hours=hour, minutes=int(time[2]), seconds=float(time[3] or 0))


def _fields(text: str, order: str) -> tuple[int, int, int | None]:
    text, remarked = _REMARK.subn("", text)
    if remarked and len(text) == 4:
        return int(text), 12, None
    if whole_year := _YEAR.fullmatch(text):
        return _full_year(whole_year[1] or whole_year[2]), 12, None
    if week := _WEEK.fullmatch(text):
        sunday = date.fromisocalendar(int(week[1]), int(week[2]), 7)
        return sunday.year, sunday.month, sunday.day
    text = re.sub(r"(?<=[第年])[一二三四](?=季)", lambda n: str("一二三四".index(n[0]) + 1), text)
    text = re.sub(r"\d\d?[-~〜](\d\d?月)期$", r"\1", text)  # 1990年1-3月期
    text = re.sub(r"^q([1-4])(\d{4})$", r"q\1 \2", text)
    tokens = _TOKEN.findall(re.sub("年度?第?", " ", text))
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal() and not _FILLER.fullmatch(token)]
    if part_of_year := _part_of_year(digits, words):
        return *part_of_year, None
    if len(words) == 2 and len(digits) == 1 and _MONTHS[words[1]] - _MONTHS[words[0]] == 2:
        words = words[1:]  # Jan-Mar 1990
    if len(words) > 1:
        raise ValueError(words)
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


def _part_of_year(digits: list[str], words: list[str]) -> tuple[int, int] | None:
    """The year and last month of a quarter or half: 1990Q1, 1Q90, 1990:IV, 1990 H2."""
    numerals = [_ROMAN.get(word) or _ORDINALS.get(word) for word in words]
    marks = [word for word, numeral in zip(words, numerals, strict=True) if not numeral]
    numbers = digits + [numeral for numeral in numerals if numeral]
    if not words or len(numbers) != 2:
        return None
    if all(map(_QUARTER.fullmatch, marks)):
        months = 3
    elif all(map(_HALF.fullmatch, marks)):
        months = 6
    else:
        return None
    number, year = sorted(numbers, key=len)
    return _full_year(year), months * int(number)


def _western_year(match: re.Match[str]) -> str:
    era, year = (group for group in match.groups() if group is not None)
    return str(_ERAS[era] + (1 if year == "元" else int(year)))


def _full_year(digits: str) -> int:
    """Two digits mean the latest such year up to next year."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError(digits)
    latest = date.today().year + 1
    return latest - (latest - int(digits)) % 100
