"""Whether two spellings, such as W/m2 and W m-2, are one unit by the grammar of UDUNITS."""

import re
from collections import Counter

_SYNONYMS = {
    "m": "meter metre",
    "km": "kilometer kilometre",
    "cm": "centimeter centimetre",
    "mm": "millimeter millimetre",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "g": "gram",
    "kg": "kilogram",
    "K": "kelvin degk degreek degreesk",
    "°C": "celsius degc degreec degreesc degreecelsius degreescelsius ℃ ºc",
    "°F": "fahrenheit degf degreef degreesf ℉",
    "Pa": "pascal",
    "hPa": "mbar millibar hectopascal",
    "W": "watt",
    "V": "volt",
    "Hz": "hertz",
    "%": "percent",
}
_SYMBOLS = {name: symbol for symbol, names in _SYNONYMS.items() for name in names.split()}
_PLAIN = str.maketrans("⁻¹²³µμ", "-123uu")
_FACTOR = r"(/|per )?\s*([^\d\s/.*·^()+-]+)(?:\^|\*\*)?(-?\d+)?[\s.*·]*"


def is_same_unit(first: str | None, second: str | None) -> bool:
    return first == second or bool(first and second and _powers(first) == _powers(second))


def _powers(units: str) -> Counter[str] | str:
    """The power of each unit in a product. Any other text, such as one with a scale, stands."""
    text = re.sub(r"^1\s*/", "/", units.strip().translate(_PLAIN))
    text = re.sub(
        r"/\s*\(([^()/]*)\)", lambda m: re.sub(r"^|[\s.·]+|(?<!\*)\*(?!\*)", "/", m[1]), text
    )
    if not re.fullmatch(f"(?>{_FACTOR})+", text):
        return units
    powers = Counter[str]()
    for divides, name, power in re.findall(_FACTOR, text):
        word = name.lower().replace("_", "")
        symbol = _SYMBOLS.get(word) or _SYMBOLS.get(word.removesuffix("s")) or name
        powers[symbol] += int(power or 1) * (-1 if divides else 1)
    return powers
