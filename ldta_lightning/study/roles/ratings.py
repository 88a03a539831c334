"""Reading a column as ratings, however they are written, and telling whether its values look like ratings."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import first_few, number_of
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.text.stock_replies import are_stock_replies

_NUMBER = r"(\d{1,3}(?:[.,]\d\d?)?)"
_STARS = r"(?:stars?|sterne?n?|étoiles?|estrellas?|estrelas?|stell[ae]|sterren|ster|points?|★|☆|⭐|星)"
_OUT_OF = re.compile(rf"(?:rated )?{_NUMBER} ?(?:/|out of|of|von|sur|de|su|van) ?(5|7|10|100)(?:[.,]0)?(?: {_STARS})?")
_WITH_STARS = re.compile(rf"{_NUMBER}[ -]?{_STARS}")
_ROW_OF_STARS = re.compile("([★⭐*]{1,10})[☆✩]*")
_NUMBER_AND_LABEL = re.compile(r"(\d\d?)(?: ?[-–=:.)] ?| \(?)[^\W\d]\D*|[^\W\d]\D* ?[(=-] ?(\d\d?)\)?")
# A labelled scale is read by its words: a pole, which an adverb strengthens or weakens.
_POLES = {
    -2: "terrible awful horrible",
    -1: """poor bad dissatisfied unsatisfied unhappy disagree unlikely unhelpful difficult schlecht unzufrieden mauvais
        insatisfait malo mala insatisfecho ruim insatisfeito insoddisfatto slecht ontevreden""",
    0: """neutral neither nor average fair ok okay undecided moderately mittel teils neutre moyen regular neutro
        neutrale neutraal""",
    1: """good satisfied happy agree likely helpful easy gut zufrieden bon bien satisfait bueno buena satisfecho bom
        satisfeito buono soddisfatto goed tevreden""",
    2: "excellent outstanding great ausgezeichnet excelente ottimo uitstekend",
}
_POLE_OF_WORD = {word: pole for pole, words in _POLES.items() for word in words.split()}
_ADVERBS = {
    **dict.fromkeys(["somewhat", "slightly", "fairly", "rather", "quite", "eher", "plutôt", "algo"], 0.75),
    **dict.fromkeys(["very", "strongly", "highly", "sehr", "très", "muy", "muito", "molto", "zeer"], 2.0),
    **dict.fromkeys(["extremely", "completely", "totally"], 2.25),
}
_MOST_WORDS_OF_A_LABEL = 5
_FEWEST_POINTS = 3

# At least this share of the cells with an answer must be ratings. The others are strays.
_MOSTLY = 0.8
_USUAL_SCALES = ((1, 5), (0, 5), (1, 7), (0, 10), (1, 10))
_USUAL_TOPS = (5, 7, 10, 100)
_USUAL_CODES = (9, 77, 88, 97, 98, 99, 999, 9999)
_MOST_CODES = 3
# A point of a scale is as good as empty if both its neighbours have this many times its rows.
_DEPTH_OF_A_GAP = 8
# Topics follow a number's order if a straight line explains this much of what its levels do.
_LEAST_LINEAR_SHARE = 0.6
_LEAST_LINEAR_F = 5


class Ratings(NamedTuple):
    """A column as ratings.

    Attributes:
        values: ``(M,)`` numbers, with NaN for what is missing.
        are_written_as_such: Whether the cells say so themselves, as "4/5" and "Very good" do.
        remarks: What was read as missing, or was rescaled.
    """

    values: np.ndarray
    are_written_as_such: bool
    remarks: list[str]

    @property
    def points(self) -> np.ndarray:
        return np.unique(self.values[~np.isnan(self.values)])

    @property
    def fill_a_usual_scale(self) -> bool:
        points = self.points
        return any(np.array_equal(points, np.arange(low, high + 1)) for low, high in _USUAL_SCALES)


def read_ratings(table: pa.Table, name: str) -> Ratings | None:
    """Return None if the column is not mostly ratings or other numbers."""
    kind = table[name].type
    if arrow.is_number(kind):
        return _without_codes(name, Ratings(Numbers().read(table[name], name), False, []))
    if not arrow.is_string(kind):
        return None

    labels, places = categories.labels(table[name])
    rows = np.bincount(places[places >= 0], minlength=len(labels))
    is_missing = np.array(list(map(missing.is_missing_quantity, labels)), bool)
    is_no_answer = is_missing | are_stock_replies(pa.array(labels, pa.string()))
    numbers, are_written_as_such, remarks = _read_labels(name, labels, rows, is_no_answer, Hints.of(table.field(name)))

    is_read = ~np.isnan(numbers)
    if not is_read.any() or rows[is_read].sum() < _MOSTLY * rows[~is_no_answer].sum():
        return None
    if not is_read.all():
        strays = first_few([f"{labels[place]!r:.40}" for place in np.flatnonzero(~is_read)], 5)
        remarks.append(
            f"column {name!r} has {strays} in {number_of(rows[~is_read].sum(), 'row')}, which is read as no rating."
        )
    return _without_codes(name, Ratings(np.r_[numbers, np.nan][places], are_written_as_such, remarks))


def _read_labels(
    name: str, labels: list[str], rows: np.ndarray, is_no_answer: np.ndarray, hints: Hints
) -> tuple[np.ndarray, bool, list[str]]:
    """Return each label's number, whether the labels show that they are ratings, and any remark."""
    numbers = Numbers().parse(labels)
    tops = np.full(len(labels), np.nan)
    has_form = np.zeros(len(labels), bool)
    for place in np.flatnonzero(np.isnan(numbers) & ~is_no_answer):
        numbers[place], tops[place], has_form[place] = _read_one(labels[place].casefold().replace("\ufe0f", ""))

    if np.isnan(numbers).all():
        words = _labelled_scale(labels, is_no_answer)
        if rows[~np.isnan(words)].sum() >= _MOSTLY * rows[~is_no_answer].sum():
            return words, True, []
        return _stored_order(labels, is_no_answer, hints), False, []

    remarks = []
    scales = Counter({top: rows[tops == top].sum() for top in np.unique(tops[~np.isnan(tops)])})
    if len(scales) > 1:
        usual = scales.most_common(1)[0][0]
        numbers = numbers * np.nan_to_num(usual / tops, nan=1)
        remarks.append(f"column {name!r} has ratings on {len(scales)} scales. All are converted to that of {usual:g}.")
    return numbers, bool(has_form.any()), remarks


def _read_one(label: str) -> tuple[float, float, bool]:
    """Return a label's number, the top of its scale if it tells that, and whether only a rating is written so."""
    out_of = _OUT_OF.fullmatch(label)
    with_stars = _WITH_STARS.fullmatch(label)
    row_of_stars = _ROW_OF_STARS.fullmatch(label.replace(" ", ""))
    labelled = _NUMBER_AND_LABEL.fullmatch(label)

    if out_of:
        number = float(out_of[1].replace(",", "."))
        top = float(out_of[2])
        if number <= top:
            return number, top, True
    elif with_stars:
        return float(with_stars[1].replace(",", ".")), np.nan, True
    elif row_of_stars:
        return len(row_of_stars[1]), np.nan, True
    elif labelled:
        words = re.sub(r"[\d\W]+", " ", label).strip()
        if not are_stock_replies(pa.array([words]))[0]:
            return float(labelled[1] or labelled[2]), np.nan, not np.isnan(_strength(words))
    return np.nan, np.nan, False


def _strength(label: str) -> float:
    """Return how good a label such as "Very poor" is, from about -2 to 2, or NaN."""
    words = re.findall(r"[^\W\d]+", label.casefold())
    poles = [_POLE_OF_WORD[word] for word in words if word in _POLE_OF_WORD]
    if not poles or len(words) > _MOST_WORDS_OF_A_LABEL:
        return np.nan
    if 0 in poles:
        return 0.0
    adverb = next((_ADVERBS[word] for word in words if word in _ADVERBS), 1.0)
    if "not" in words:
        if "all" in words:
            return -2.0
        return -1.0
    return poles[0] * adverb + (0.5 * np.sign(poles[0]) if abs(poles[0]) == 2 else 0)


def _labelled_scale(labels: list[str], is_no_answer: np.ndarray) -> np.ndarray:
    """Number the labels from 1, in the order of their strengths."""
    strengths = np.where(is_no_answer, np.nan, list(map(_strength, labels)))
    points = np.unique(strengths[~np.isnan(strengths)])
    if len(points) < _FEWEST_POINTS:
        return np.full(len(labels), np.nan)
    on_five_points = 3 + strengths.round().clip(-2, 2)
    if len(np.unique(points.round().clip(-2, 2))) == len(points):
        return np.asarray(on_five_points)  # A point that nobody chose keeps its place.
    return np.where(np.isnan(strengths), np.nan, 1 + np.searchsorted(points, strengths))


def _stored_order(labels: list[str], is_no_answer: np.ndarray, hints: Hints) -> np.ndarray:
    """Number a stored category's levels from 1. One that is merely in alphabetical order has no order of its own."""
    levels = list(hints.levels or ())
    if levels == sorted(levels) and any(len(level) > 2 for level in levels):
        levels = []
    answers = [level for level in levels if level not in labels or not is_no_answer[labels.index(level)]]
    return np.array([1 + answers.index(label) if label in answers else np.nan for label in labels], float)


def _without_codes(name: str, ratings: Ratings) -> Ratings:
    values = ratings.values
    points, rows = np.unique(values[~np.isnan(values)], return_counts=True)
    is_code = _are_codes(points, rows)
    if not is_code.any():
        return ratings
    low, high = points[~is_code][[0, -1]]
    codes = first_few([f"{code:g}" for code in points[is_code]])
    remark = (
        f"column {name!r} has {codes} in {number_of(rows[is_code].sum(), 'row')}, apart from its scale of "
        f"{low:g} to {high:g}. That looks like a code for no answer, and is read as missing."
    )
    values = np.where(np.isin(values, points[is_code]), np.nan, values)
    return ratings._replace(values=values, remarks=[*ratings.remarks, remark])


def _are_codes(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A code for no answer is negative beside a scale that is not, or stands apart above the scale's top."""
    is_code = np.zeros(len(points), bool)
    num_negative = np.count_nonzero(points < 0)
    if num_negative <= _MOST_CODES and len(points) - num_negative > num_negative + 1:
        is_code[:num_negative] = True

    first = int(is_code.sum())
    for top in range(max(first + _FEWEST_POINTS, len(points) - _MOST_CODES) - 1, len(points) - 1):
        step = np.median(np.diff(points[first : top + 1]))
        above = points[top + 1 :]
        is_apart = above[0] - points[top] > 1.5 * step
        if len(above) > 1:
            is_apart |= _DEPTH_OF_A_GAP * rows[top + 1] < min(rows[top], rows[top + 2])
        is_past_a_top = points[top] in _USUAL_TOPS and is_apart and above[-1] not in (10, 100)
        are_usual_codes = np.isin(above, _USUAL_CODES).all() and above[0] >= 2 * points[top]
        if is_past_a_top or are_usual_codes:
            is_code[top + 1 :] = True
            break
    return is_code


def topics_follow_order(values: np.ndarray, proportions: np.ndarray) -> bool:
    """Return whether the topics change steadily along a number, as they do along a rating and not along mere codes."""
    is_known = ~np.isnan(values)
    roots = np.sqrt(proportions[is_known], dtype=float)
    roots -= roots.mean(0)
    points, places, sizes = np.unique(values[is_known], return_inverse=True, return_counts=True)
    sums = np.stack([roots[places == place].sum(0) for place in range(len(points))])

    centred = points - sizes @ points / sizes.sum()
    noise = np.square(roots).sum() / len(roots)
    between = (np.square(sums).sum(1) / sizes).sum() - (len(points) - 1) * noise
    linear = np.square(centred @ sums).sum() / (sizes @ np.square(centred)) - noise
    return bool(linear > _LEAST_LINEAR_F * noise and linear > _LEAST_LINEAR_SHARE * between)
