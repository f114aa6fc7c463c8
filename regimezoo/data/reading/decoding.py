"""From bytes to text: by a byte-order mark, as UTF-8, or in the code page that gives words."""

# ruff: noqa: RUF001

import codecs
import re
from collections.abc import Callable
from functools import partial

from regimezoo.data.reading.bars import field_rank
from regimezoo.data.reading.options import Notes
from regimezoo.data.reading.table import is_date_name
from regimezoo.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_WESTERN_SIGNS = "\xa0€£¥°§©®™–—‘’“”«»…·ºª"
# Frequent in the names of securities and series; they tell apart code pages that share bytes.
_FREQUENT = frozenset(
    "指数數股票价價格收益率中国國上海证證深圳银銀行金台臺湾灣加权權电電积積基油元年月日平均株式東京経"
    "지수주가코스피닥삼성전자현대한국금리환율원달러종목은행년월일"
)


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown; try 'utf-8' or 'cp1252'") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"the file is not valid {encoding} text; set encoding") from None
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
        notes.say(
            f"the file is not UTF-8, so read it as {encoding}; set encoding if names look wrong"
        )
    if re.search(r"[\x00-\x08]", text[:65536]):
        raise InputError(
            "this is a binary file, not text, Excel, Parquet, Feather, Stata or an archive of those"
        )
    return _INVISIBLE.sub("", text) if not text.isascii() or "\x1a" in text else text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """The code page that gives the most known headers, then the most usual letters."""
    lines = data[: 1 << 20].splitlines()
    sample = b"\n".join([line[:4000] for line in lines if not line.isascii()][:50])

    def merit(encoding: str) -> tuple[int, float]:
        text = sample.decode(encoding, errors="replace")
        words = [word for word in dict.fromkeys(_WORD.findall(text)) if not word.isascii()]
        if not words:
            return 0, 0.0
        known = sum(
            is_date_name(word) or field_rank(word) is not None
            for word in words
            if word.isalpha() and len(word) > 1
        )
        usual = sum(map(_CODE_PAGES[encoding], words)) / len(words)
        letters = "".join(words)
        return known, usual + 0.2 * sum(letter in _FREQUENT for letter in letters) / len(letters)

    return max(_CODE_PAGES, key=merit)


def _western(word: str, rare: str) -> float:
    """Accented letters stand among plain ones, and signs stand alone."""
    runs = re.findall(r"[^A-Za-z]+", word)
    plain = len(word) - sum(map(len, runs))
    for run in runs:
        accents = run.isalpha() and len(run) <= 3 and plain >= len(word) / 3
        if not accents and not (len(run) <= 2 and all(sign in _WESTERN_SIGNS for sign in run)):
            return 0.9 if word in ("à", "é") else 0.1
    return 0.8 if set(word) & set(rare) else 1.0


def _cyrillic(word: str) -> float:
    if not re.fullmatch("[А-яЁё]+", word.strip(_WESTERN_SIGNS)):
        return 0.0
    if word.islower() or word.istitle():
        return 1.0 if len(word) > 2 else 0.7
    return 0.7 * word.isupper()


def _everyday(word: str, encoding: str, spans: tuple[tuple[int, int], ...]) -> float:
    """The share of characters from the part of a standard that holds those in everyday use."""
    codes = [int.from_bytes(c.encode(encoding, errors="replace")) for c in word if not c.isascii()]
    return 0.95 * sum(any(low <= c <= high for low, high in spans) for c in codes) / len(codes)


_JAPANESE = partial(_everyday, encoding="shift_jis", spans=((0x8140, 0x8396), (0x889F, 0x9872)))
# How usual a word is in each code page. The first wins a tie.
_CODE_PAGES: dict[str, Callable[[str], float]] = {
    "cp1252": partial(_western, rare="ýÝþÞðÐ"),
    "cp1254": partial(_western, rare=""),
    "cp1251": _cyrillic,
    "cp932": _JAPANESE,
    "cp949": partial(_everyday, encoding="euc_kr", spans=((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE))),
    "gb18030": partial(_everyday, encoding="gb2312", spans=((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9))),
    "cp950": partial(_everyday, encoding="big5", spans=((0xA140, 0xA2FE), (0xA440, 0xC67E))),
    "euc_jp": _JAPANESE,
    "koi8_r": _cyrillic,
    "cp866": _cyrillic,
}
