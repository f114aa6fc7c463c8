"""The words that head columns, in the main languages of the markets.

Patterns are matched against `folded` text, so they are written in lower case without accents.
"""

# ruff: noqa: RUF001

import re
import unicodedata

_YEAR = (
    r"[fc]?(?:year|yr)q?|fy|yyyy|(?:fiscal|calendar) year|jahr|annee|ano|anno|jaar|год|yil"
    r"|年[度份]?|연도|년도?"
)
_QUARTER = r"[fc]?(?:quarter|qtr)|qq?|quartal|trimestre|kwartaal|квартал|ceyrek|季度?|四半期|분기"
_MONTH = r"month|mon?|mth|mm|monat|mois|mese?|maand|месяц|ay|月份?|월"
_DAY = r"day|dd|tag|jour|dia|giorno|dag|день|gun|日|일"
_CLOCK = r"time|uhrzeit|zeit|heure|hora|ora|время|saat|時刻|時間|时间|시간|시각"
_DATE = (
    r"(?:.*[ _.<]|cal|trade|data|as ?of)?(?:dates?|datum|fecha|tarih|дата)(?:[ _.>(].*)?"
    r"|date ?time|time ?stamp|time|data|day|week|month|quarter|year|(?:time.)?period|caldt"
    r"|yyyy(?:mm(?:dd)?|qq?)|jahr|annee|quartal|trimestre|monat|periodo|zeitraum|год|квартал"
    r"|.{0,4}(?:日付け?|日期|일자|날짜)|年月日?|年[度份]|季度|交易日|연도|분기"
)

# Closing prices, the best first.
CLOSES = (
    r"adj(?:usted)?\W*clos(?:e|ing)(?: price)?|close\W*adj(?:usted)?|adjusted"
    r"|(?:調整後|調整済み?|修正)終値|終値調整値?|(?:[前后]?复权|调整后|調整後|還原|经调整|經調整)收[盘盤市][价價]?"
    r"|수정 ?[종주]가|(?:adj|ber(?:einigter)?)\W*schluss(?:kurs)?|(?:cours de )?cloture ajustee?"
    r"|cierre ajus(?:tado)?|fech(?:amento)?\W*ajustado|chiusura (?:aggiustata|rettificata)"
    r"|скорр\w*\W*(?:цена )?закрыти[ея]|duz(?:eltilmis)?\W*kapanis",
    r"close\W*last|clos(?:e|ing)(?: ?price)?|px last|schluss(?:kurs)?|(?:cours de )?cloture"
    r"|fermeture|(?:precio de )?cierre|(?:preco de )?fech(?:amento|o)|(?:prezzo di )?chiusura"
    r"|slot(?:koers)?|zamkniecie|(?:цена )?закр(?:ыти[ея])?|kapanis(?: fiyati)?"
    r"|終値|收[盘盤市](?:[价價]|指[数數])?|종가",
    r"last(?: price)?|price|settle|zuletzt|letzter|dernier|ultimo|цена|посл(?:едняя)?|simdi"
    r"|最新[价價]?|現在値|현재가",
)
HIGH = (
    r"(?:adj(?:usted)?\W*|px )?high(?: price)?|(?:tages)?hoch|hochstkurs|(?:plus )?haut"
    r"|m(?:ax|ass)im[oa]|najwyzszy|макс(?:имум)?|(?:en )?yuksek|高値|最高[价價]?|고가"
)
LOW = (
    r"(?:adj(?:usted)?\W*|px )?low(?: price)?|(?:tages)?tief|tiefstkurs|(?:plus )?bas"
    r"|minim[oa]|najnizszy|мин(?:имум)?|(?:en )?dusuk|安値|最低[价價]?|저가"
)
# How much of an asset there is, or was traded.
SIZES = (
    r"(?:market|mkt)\W*(?:caps?|capitali[sz]ation|val(?:ue)?)|mcap|shares outstanding|shrout"
    r"|(?:total|trading|quote|dollar|24h)\W*volumes?|volume\W*24h|value traded|circulating supply"
    r"|marktkapitalisierung|capitali[sz]ation(?: boursiere)?|時価総額|[总總流]通?市值|시가총액"
)
# The fields of a price bar other than its closes.
BAR_FIELDS = (
    rf"{HIGH}|{LOW}|{SIZES}"
    r"|(?:adj(?:usted)?\W*|px )?(?:open|volume|vol)(?: price)?|dividends?|stock splits"
    r"|capital gains|change|tick ?vol(?:ume)?|open ?int(?:erest)?"
    r"|(?:pre|prev|previous|prior)\W*(?:day\W*)?(?:clos(?:e|ing)(?: price)?|price|settle)"
    r"|eroffn(?:ung(?:skurs)?)?|erster|volumen|vortag"
    r"|ouv(?:erture)?|veille|a[pb]ertura|volumi"
    r"|otwarcie|wolumen|откр(?:ытие)?|объем"
    r"|acilis|hac(?:im)?|始値|出来高|前日比|前日終値"
    r"|[开開][盘盤市][价價]?|[成交][交易][量额額]|[前昨]收[盘盤]?[价價]?|[涨漲]跌[额額幅]?"
    r"|시가|거래량|전일비"
)
_CURRENCY = r"[$€£¥₩]|usd|eur|gbp|jpy|chf|cny|krw|cad|aud|hkd|rub|try|brl|r\$|tl|руб|元|円|원"

YEAR, QUARTER, MONTH, DAY, CLOCK, DATE = map(
    re.compile, (_YEAR, _QUARTER, _MONTH, _DAY, _CLOCK, _DATE)
)
IDENTIFIER = re.compile(
    r"ticker|symbol|tic|perm(?:no|co)|gvkey|isin|cusip|sedol|ric|id|name|asset|series|code|secid"
    r"|(?:ts|stock|sec|security|asset|firm|fund)[ _]?(?:code|id)|stkcd|wkn|codigo|codice|код|kod"
    r"|.{0,4}(?:代码|代碼|代號|コード|코드)"
)
RETURN = re.compile(r"(?<!total.)(?<![a-z])(log.?)?(returns?|rets?|retx)(?![a-z])(?!.index)", re.I)
UNIT = re.compile(rf"[(\[]?(?:in )?(?:%|per ?cent|pct|{_CURRENCY}|points|index|点|點)[)\]]?")
CURRENCY_SUFFIX = re.compile(rf" ?[(\[](?:in )?(?:{_CURRENCY}|点|點)[)\]]$")
TICKER_ROW = re.compile(r"tickers?|symbols?")
# What the first cell says of a row that describes the columns without naming them.
DESCRIPTION_ROW = re.compile(
    r"(?:\w+ )?(?:units?|currency|curr|frequency|freq|source|multiplier|scale|magnitude|decimals"
    r"|type|notes?|comments?|updated?|adjustment|obs(?:ervations)?|start|end|base|weights?)(?: .*)?"
    r"|einheit|wahrung|quelle|dimension|stand vom|unite|devise|methode d.observation|unidad(?:es?)?"
    r"|moneda|moeda|fuente|fonte|unita|valuta|единиц.*|валюта|birim|単位|通貨|期種|最終更新日"
    r"|収録.*|ウエイト|单位|單位|币种|频率|頻率|(?:数据)?来源|更新时间|단위|통화|주기|변환|가중치"
)
FREQUENCY = re.compile(r"daily|weekly|monthly|quarterly|annual(?:ly)?|yearly")


def folded(text: str) -> str:
    """Text in lower case, without accents on Latin letters, wide forms or runs of spaces."""
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", text).replace("\u0131", "i")
    return " ".join(text.lower().split())


def is_word(pattern: re.Pattern[str], name: str) -> bool:
    """Whether a name, without the brackets or colon around it, is one of the pattern's words."""
    return pattern.fullmatch(folded(name).strip("<>:# ")) is not None
