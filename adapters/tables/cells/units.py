"""Units of measure, as headers and cells write them."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

Dimension = Literal["duration", "pieces", "amount", "power", "energy", "force", "share", "mass", "price", "carbon"]

CURRENCY = (
    r"r\$|[€$£¥₹₺₩₫฿]|eur|euro|usd|gbp|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|try|cad|aud|mxn|brl|inr|cny|jpy|zar|kr|zł"
    r"|isk|rsd|uah|nzd|sgd|hkd|twd|krw|thb|vnd|myr|idr|php|ils|aed|ars|clp|cop|rmb|kč|ft|lei"
)
_CENT = r"¢|c|ct|cents?|(?:€|eur|euro)(?:c|ct|cents?)|p|pence|øre|öre|rp"
_OF_CARBON = r"(?:co2(?:eq?)?)?(?:per)?"
_THOUSANDTH = Fraction(1, 1000)
_POUND = Fraction("0.45359237")
_PIECE = (
    "pcs?|pce|pces|pieces?|pièces?|parts|ea|each|units?|unités?|items|nos?|nr|number|st|stk|stck|stücke?|stueck|stuks?"
    "|einheit(en)?|uds?|und?|uni|unid|unidad(es)?|unidades?|unità|pz|pzs|pzas?|piezas?|pezz[io]|pçs?|peças?|szt|ks|db"
    "|styck|τεμ|ชิ้น|kpl|kos|kom|buc|adet|cái|c62|h87|шт|个|個|件|只|개"
)
_MASSES: dict[str, Fraction | int] = {
    "mg": _THOUSANDTH**2,
    "g|gr|grm|gramm?e?s?|gramos?": _THOUSANDTH,
    "kgs?|kgm|kilos?|kilogramm?e?s?|kilogramos?|кг|千克|公斤": 1,
    "t|tne|tonnes?|tonnen|metrictons?|toneladas?": 1000,  # a ton may be short or long
    "oz|ounces?": _POUND / 16,
    "lbs?|lbr|pounds?": _POUND,
}
_PIECE_MULTIPLES = {
    "pairs?|prs?|paa|paare?|paires?|pare?s?|pai[ao]": 2,
    "dozens?|doz|dzn?|dutzend|dtzd?|douzaines?|docenas?|dozzin[ae]|dúzias?": 12,
    f"(hundreds?|hundert)({_PIECE})?": 100,
    f"(k|thousands?|thou|ths|tsd|tausend|mille|milliers?|miles|millar(es)?|migliaia|milheiros?)({_PIECE})?": 1000,
    f"(['\u2019]|1,?)?000s?({_PIECE})?": 1000,
    f"(millions?|mio)({_PIECE})?": 1_000_000,
}
_PACK = (
    "box(es)?|bx|cartons?|ctns?|kartons?|kar|cases?|cs|packs?|pk|pkg|pac|packages?|packets?|packung(en)?|ve|vpe|bags?"
    "|beutel|sacks?|trays?|crates?|kisten?|pallets?|paletten?|pal|plt|sets?|satz|cajas?|caixas?|scatol[ae]|boîtes?"
)
# A unit that says how many pieces it holds: `1000 pcs`, `x1000`, `box of 50`.
_COUNTED = re.compile(
    rf"(?:(?:{_PACK})(?:of|à|zu|de)?)?[x\u00d7]?(?P<count>[1-9]\d{{0,6}})(?:{_PIECE})?(?:(?:per)?(?:{_PACK}))?"
)
# For each dimension, the patterns of its units and their sizes.
_UNITS: dict[Dimension, dict[str, Fraction | int]] = {
    "duration": {
        "ms": _THOUSANDTH,
        "s|secs?|seconds?|sek|sekunden|seg|mmss": 1,
        "mins?|minutes?|minuten|minutos|hh?mm(ss)?": 60,
        "h|hrs?|hours?|std|stunden|horas|heures": 3600,
        "d|days?|tage": 24 * 3600,
    },
    "pieces": {"pcs?|pce|pieces?|parts|ea|each|units?|nos|stk?|stück|uds|pz": 1},
    "power": {"w": _THOUSANDTH, "kw|kwh(per)?h": 1, "mw": 1000},
    "energy": {"wh": _THOUSANDTH, "kwh": 1, "mwh": 1000},
    "force": {"t|tf|tons?|tonnes?": 1, "kn": Fraction(1, 10)},  # as presses are sold: 1,000 kN is the 100 t class
    "share": {"%|percent|pct": Fraction(1, 100)},
    "mass": _MASSES,
    "price": {
        f"({CURRENCY})?(per)?kwh": 1,
        f"({CURRENCY})?(per)?mwh": _THOUSANDTH,
        f"({_CENT})((per)?kwh)?": Fraction(1, 100),
    },
    "carbon": {
        f"kg{_OF_CARBON}(kwh)?|t{_OF_CARBON}mwh": 1,
        f"(g|grams){_OF_CARBON}(kwh)?|kg{_OF_CARBON}mwh": _THOUSANDTH,
        f"lbs?{_OF_CARBON}mwh": _POUND / 1000,
    },
}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD_BREAK = re.compile(r"[\s_,]+|(?<=[a-z]{2})(?=[A-Z])|(?<=\w)(?=%)")
_MAX_UNIT_WORDS = 4


class Measure(NamedTuple):
    """What a column measures, and the unit in which its values are kept."""

    dimension: Dimension
    unit: str

    def factor(self, written: str) -> Fraction | None:
        """How many of the column's unit the written one is, or None if it measures something else."""
        if self.dimension == "amount":  # which keeps its unit, as only its order's item can convert that
            return Fraction(1) if is_amount_unit(written) else None
        size = _size(self.dimension, written)
        return size and size / (_size(self.dimension, self.unit) or 1)


class Qualifier(NamedTuple):
    """A part of a header that may give a unit or a time zone: what stands in brackets, or its last words."""

    text: str
    stem: str  # the rest of the header
    is_bracketed: bool


def is_unit(written: str) -> bool:
    return any(_size(dimension, written) for dimension in _UNITS)


@lru_cache(4096)
def pieces_in(written: str) -> int | None:
    """How many pieces one of this unit is, if that is the same for every item."""
    key = _key(written)
    if re.fullmatch(_PIECE, key):
        return 1
    size = next((size for pattern, size in _PIECE_MULTIPLES.items() if re.fullmatch(pattern, key)), None)
    counted = _COUNTED.fullmatch(re.sub(r"[,'](?=000)", "", key))
    return size or (int(counted["count"]) if counted and not key.isdigit() else None)


@lru_cache(4096)
def is_pack(written: str) -> bool:
    return bool(re.fullmatch(_PACK, _key(written)))


def is_amount_unit(written: str) -> bool:
    """Whether an order's quantity can be given in this unit: pieces, a multiple of them, a pack or a mass."""
    return bool(pieces_in(written) or is_pack(written) or _size("mass", written))


@lru_cache(4096)
def qualifiers(header: str) -> tuple[Qualifier, ...]:
    """The header's possible qualifiers: those in brackets, then its last words, the longest first."""
    found = [
        Qualifier(match[1].strip(), header[: match.start()] + header[match.end() :], True)
        for match in _BRACKETS.finditer(header)
    ]
    words = [word for word in _WORD_BREAK.split(_BRACKETS.sub(" ", header)) if word]
    bracketed = " ".join(each.text for each in found)
    for at in range(max(0, len(words) - _MAX_UNIT_WORDS), len(words)):
        stem = " ".join(words[:at]).removesuffix(" in")
        found.append(Qualifier(" ".join(words[at:]), f"{stem} {bracketed}", False))
    return tuple(found)


def header_unit(header: str, measure: Measure) -> str | None:
    """The unit that a header gives its column, if any. Raises ValueError if it gives one of another dimension."""
    found = qualifiers(header)
    if unit := next((each.text for each in found if measure.factor(each.text)), None):
        return unit
    if measure.dimension == "amount":  # as in `Boxes ordered`; a short word is more often an abbreviation
        words = (word for word in _WORD_BREAK.split(header) if len(word) > 3 or word.casefold() in ("kg", "lb", "lbs"))
        if unit := next(filter(is_amount_unit, words), None):
            return unit
    for text, _, is_bracketed in found:
        # A lone letter is more often part of a name than a unit, and `min` more often the minimum.
        if is_unit(text) and text.casefold() != "min" and (is_bracketed or len(text) > 1 or text == "%"):
            raise ValueError(f"is in {text}, which cannot be converted to {measure.unit}")
    return None


def _key(written: str) -> str:
    return re.sub(r"[\s./_:()\[\]-]", "", unicodedata.normalize("NFKC", written).casefold())


@lru_cache(4096)
def _size(dimension: Dimension, written: str) -> Fraction | None:
    key = re.sub("per(part|piece|unit)$", "", _key(written)) if dimension == "mass" else _key(written)
    return next((Fraction(size) for pattern, size in _UNITS[dimension].items() if re.fullmatch(pattern, key)), None)
