"""The words that programs and people write where a value is missing."""

from collections.abc import Collection

from ldta_lightning.common.errors import first_few, number_of, warn

_MARKERS = {"NA", "na", "NaN", "nan", "NaT", "NULL", "null", "<NA>", "\\N"}
_CASELESS_MARKERS = {"n/a", "n.a.", "#n/a", "#na", "#nv", "#null!", "#value!", "#ref!", "#div/0!", "#num!", "(null)"}
_MARKERS_OF_QUANTITIES = {
    "none",
    "nil",
    "missing",
    "unknown",
    "n.d.",
    "-",
    "--",
    "–",
    "—",
    ".",
    "..",
    "?",
    "0000-00-00",
}
"""These may be real levels of a category, such as a treatment called "none"."""

_COUNTRIES = """
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY BZ CA CC
    CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD
    GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH
    KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ MR MS MT MU MV MW
    MX MY MZ NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD
    SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UK UM US UY
    UZ VA VC VE VG VI VN VU WF WS XK YE YT ZA ZM ZW
"""
_PLACES = {*_COUNTRIES.split(), "AN", "EU", "OC", "APAC", "APJ", "ASIA", "EMEA", "LATAM", "MEA", "OCE", "ROW"}
"""ISO 3166 codes and the usual codes of regions. Beside them, NA is Namibia or North America."""
_MIN_SHARE_OF_PLACES = 0.9


def is_marker(text: str) -> bool:
    """Return whether a category's value stands for a missing one."""
    return text in _MARKERS or text.lower() in _CASELESS_MARKERS


def is_missing_quantity(text: str) -> bool:
    """Return whether text in a column of numbers or dates stands for a missing value."""
    folded = text.lower()
    return is_marker(text) or folded in _MARKERS_OF_QUANTITIES or folded in ("na", "nan", "null", "0000-00-00 00:00:00")


def markers_among(levels: Collection[str]) -> list[str]:
    """Return those of a category's levels that stand for missing values."""
    others = [level for level in levels if not is_marker(level)]
    places = sum(level.upper() in _PLACES for level in others)
    code = None
    if others and places >= _MIN_SHARE_OF_PLACES * len(others):
        code = "NA" if others[0].isupper() else "na"
    return [level for level in levels if is_marker(level) and level != code]


def warn_of_markers(name: str, markers: Collection[str], rows: int) -> None:
    if markers:
        shown = first_few(list(map(repr, markers)), 5)
        warn(f"column {name!r} has {shown} in {number_of(rows, 'row')}, which is read as missing.")
