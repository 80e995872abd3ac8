"""What the words of a heading say about its numbers: a multiple, a unit or a confidence level."""

import math
import re
import unicodedata
from typing import NamedTuple

_MULTIPLES = {
    r"\btens\b": 10.0,
    r"\bdozens?\b": 12.0,
    r"\bhundreds?\b": 100.0,
    r"\b(thousands?|thous|thou|thsd|tsd|tusen|tusinde?r?|þús(und(ir)?)?|milliers?)\b": 1e3,
    r"\b(millions?|mill?n|mio|mn)\b": 1e6,
    r"\b(billions?|bn)\b": 1e9,
}
_ZEROS = r"(0{1,9}|(?:[, ]000)+)(?![\d.,]*\d)"
_POWERS_OF_TEN = (  # the first group of each holds the zeros
    rf"(?:(?<![a-z])x|\*|/|\bunits of)\s*1{_ZEROS}('?s\b)?",  # x1000
    rf"(?<![\d.,])1{_ZEROS}'?s\b",  # 100s
    r"(?<![\d.,])(?<!\d )1((?:[, ]?000)+)(?=\s*(?:$|[)\];]|(?:whales|animals|ind|head)))",  # (1,000 whales)
    r"(?<![\d.,])(?<!\d )'?(000(?:[,' ]?000)?)('?s)?(?!\w)",  # '000s
)
_EXPONENT = r"(?:(?<![a-z])x\s*|\*\s*)?(?<![\d.])(?:10\s*(?:\^|\*\*)\s*|10?e\+?)(-?\d\d?)(?!\d)"
_LETTER_K = r"(?<=[ (\[])(?<!area )(?<!fleet )(?<!stock )(?<!station )(?<!zone )k(?=\s*(?:$|[)\]]|whales))"
_UNCLEAR_MULTIPLE = r"(?<![a-z])x\s*10\s?(-\d|[2-9])\b"  # a superscript that was lost
_OTHER_UNIT = (
    r"\b(tonnes?|tons?|mt|kt|kgs?|kilos?|kilograms?|lbs?|pounds|barrels?|bbls?|bwus?|blue whale units?|biomass"
    r"|cumulative|density(?! surface| model))\b"
    r"|(?<=\w\w)(?<!hat)\s*[(\[ ]t(?=\s*(?:$|[)\]]))"  # catch (t), but not N(t)
    r"|(?:\bper\b|/)\s*(?:1[0, ]+)?(?:sq\.? ?|square )?"
    r"(km|kilomet\w+|n\.? ?mi?\w*|miles?|ha|h|hrs?|hours?|days?|weeks?|months?|boats?|vessels?|catchers?|trips?"
    r"|units?|effort|cdw)(?![a-z])\^?2?"
    r"|\bper 1[0, ]+|\b(km|nmi?)\s*\^?[- ][12]\b"
)
_LOGARITHM = r"\b(log(10|2|e|n|s|ged|arithms?|arithmic)?|ln|sdlog|logsd|logse)\b(?![- ]?(normal|linear|books?|link))"
_VARIANCE = r"(?<!additional )(?<!added )(?<!process )\b(variance|var|squared)\b|\b(cv|se|sd)\s*\^?2\b"
_PERCENT = r"(?<![\d\s])\s*%|^%|(?<![\d\s])\s*(per ?cent(?!ile)|pct)|\b(proportion|fraction)\b"
_STATED_LEVEL = r"(?<![\d.,])(\d\d?(?:[.,]\d+)?)\s*(?:%|th\b|pct|per ?cent)"
_BARE_LEVEL = r"(?<![\d.,])(\d{1,3}(?:[.,]\d+)?)(?![\d.,]*\d)"
_CITATION_OR_FOOTNOTE = r"[(\[][^)\]]*\b(1[89]|20)\d\d[^)\]]*[)\]]|[(\[][1-4]?\d[)\]]|\^\d+|\b\d\+|\b(table|note) \d+"
_USUAL_TAILS = (0.5, 2.5, 5.0, 10.0, 15.0, 16.0, 20.0, 25.0)


class Qualifiers(NamedTuple):
    multiple: float | None = None  # 1 if the heading says that it counts single whales; NaN if it is unclear
    other_unit: str | None = None  # as it was written
    is_percent: bool = False
    is_logarithm: bool = False
    is_variance: bool = False
    level: float | None = None  # a confidence level or a percentile, in percent


def plain(text: str) -> str:
    """In lower case, with one way of writing each sign.

    >>> plain("Catch_(×10³)")
    'catch (x10^3)'
    """
    text = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", text)
    text = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", text)  # CatchThousands
    text = unicodedata.normalize("NFKC", text).casefold().translate(str.maketrans("×−–’‘`´_", "x--'''' "))
    return " ".join(re.sub(r"(?<=[a-z])-(?=[a-z])", " ", text).split())


def _take_multiple(text: str) -> tuple[float | None, str]:
    """The multiple that plain text names, and the rest of the text."""
    text = re.sub(r"\bnearest [\w,]+", "", text)  # rounding is no multiple
    if re.search(_UNCLEAR_MULTIPLE, text):
        return math.nan, text
    named = set()
    for found in re.finditer(_EXPONENT, text):
        # "x10^-3" is written both for thousandths and for thousands.
        named.add(10.0 ** int(found[1]) if int(found[1]) >= 0 else math.nan)
    text = re.sub(_EXPONENT, " ", text)
    for pattern in _POWERS_OF_TEN:
        named.update(10.0 ** found[1].count("0") for found in re.finditer(pattern, text))
        text = re.sub(pattern, " ", text)
    if re.search(_LETTER_K, text):
        named.add(1e3)
        text = re.sub(_LETTER_K, " ", text)
    words = [multiple for pattern, multiple in _MULTIPLES.items() if re.search(pattern, text)]
    if words:
        named.add(math.prod(words))  # tens of thousands
    for pattern in _MULTIPLES:
        text = re.sub(pattern, " ", text)
    if len(named) > 1:
        return math.nan, text
    return (named.pop() if named else None), text


def _level(text: str) -> float | None:
    stated = re.search(_STATED_LEVEL, text)
    if stated:
        return float(stated[1].replace(",", "."))
    for digits in re.findall(_BARE_LEVEL, re.sub(_CITATION_OR_FOOTNOTE, "", text)):
        level = float(digits.replace(",", "."))
        if re.match("0[.,]", digits):
            level = round(100 * level, 6)
        elif digits in ("025", "975", "005", "995"):
            level /= 10
        if 50 <= level < 100 or level in _USUAL_TAILS:
            return level
    return None


def qualifiers(heading: str) -> Qualifiers:
    """All that a heading says of its numbers.

    >>> [qualifiers(text).multiple for text in ("catch ('000s)", "N_k", "catch (whales)", "catch (Smith 2000)")]
    [1000.0, 1000.0, 1.0, None]
    >>> [qualifiers(text).level for text in ("lcl90", "2.5%", "lower (Smith 1995)")]
    [90.0, 2.5, None]
    """
    text = plain(heading)
    unit = re.search(_OTHER_UNIT, text)
    multiple, rest = _take_multiple(re.sub(_OTHER_UNIT, " ", text))
    if multiple is None and re.search(r"\b(whales|animals|individuals)\b", text):
        multiple = 1.0
    return Qualifiers(
        multiple=multiple,
        other_unit=unit[0].strip(" ([") if unit else None,
        is_percent=bool(re.search(_PERCENT, text)),
        is_logarithm=bool(re.search(_LOGARITHM, text)),
        is_variance=bool(re.search(_VARIANCE, text)),
        level=_level(rest),
    )


def stem(heading: str, drop_level: bool) -> str:
    """The heading without the multiple, or also the confidence level, that it names.

    >>> stem("catch_in_thousands", False), stem("LCL90", True)
    ('catch', 'lcl')
    """
    multiple, text = _take_multiple(plain(heading))
    if multiple is not None:
        text = re.sub(r"\b(in|of|whales)\b", " ", text)
    if drop_level and _level(text) is not None:
        text = re.sub(r"[\d.,]+\s*(%|th\b)?", " ", text)
    return " ".join(re.sub(r"[(\[].*?[)\]]|[,#*:]", " ", text).split())
