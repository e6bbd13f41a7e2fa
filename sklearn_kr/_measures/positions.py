"""The one place where labels become positions."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._common.messages import brief
from .._common.types import Floats
from .labels import Axis
from .times import are_times, readings_in_seconds

# Printed positions are evenly spaced if none is off by more than this share of a step.
_UNEVEN = 0.3

# What files leave around a header: spaces, and a byte order mark in UTF-8 or Latin-1.
_PADDING = " \t\r\xa0\ufeff\xef\xbb\xbf"
_THOUSANDS = re.compile(r"(?m)^(\d{1,3})[ '\xa0\u202f](?=\d{3}\b)")
_BRACKETS = re.compile(r"[(\[]([^,\n]+), ?([^,\n]+)[)\]]")

# After a letter or digit, a sign or a dot only separates, as in "bin-1" and "5-9".
_NUMBER = re.compile(
    r"(?i)(?=[-+.0-9i])((?:(?<![^\W_])[-+])?(?:[0-9]++(?:,[0-9]++)*+(?:\.[0-9]++)?"
    r"|(?<![^\W_])(?:\.[0-9]++|inf(?:inity)?(?![a-z])))(?:e[-+]?[0-9]++)?)"
)
_RANGE = re.compile(
    r"#([^#]*?)[ _]*(?:[-_\u2013\u2014]|to|\.\.)[ _$\xa3\u20ac]*#(?=\1)"
)
_BELOW = re.compile(r"(?i)[<\u2264]=?|(?<![a-z])(under|below|less|up.to|le)(?![a-z])")
_ABOVE = re.compile(r"(?i)[>\u2265]=?|\+|(?<![a-z])(over|above|more|older|plus)\b")
_WITH_UNIT = re.compile(r"#(?:[a-z]|[^\W\d]{2,4})")
_FILLER = re.compile(r"(?i)(?<![a-z])(and|or|than)(?![a-z])|[ _]|\.$")

#: The `form` of dates, times and durations, which have no unit of their own.
TIMES = "<times>"

_DATES = (
    "are times. Choose a unit: `t = pd.to_datetime(list(map(str, {X}.{axis}))); "
    "support = (t - t.min()) / pd.Timedelta('1D')`, with dayfirst=True if need be."
)
_DURATIONS = "are durations. Choose a unit: `support = {X}.{axis}.total_seconds()`."
_COMMAS = (
    "have commas. For decimal ones: `{X} = {X}.rename({axis}=lambda s: s.replace(',', "
    "'.'))`. For thousands, replace them by ''."
)
_CUMULATIVE = (
    "look like the upper edges of cumulative buckets. Make them intervals: `{X} = "
    "{X}.rename({axis}=%s).sort_index(axis='{axis}'); {X} = ({X} - {X}.shift(axis="
    "'{axis}', fill_value=0)).set_axis(pd.IntervalIndex.from_breaks([0, *{X}.{axis}]), "
    "axis='{axis}')`."
)
_ODD = (
    "are positions, but for LABEL. Rename it, or drop it: "
    "`{X} = {X}.drop({axis}=[LABEL])`."
)
_UNCLEAR = "do not give each bin one position in one unit. Pass those as support."


class Positions(NamedTuple):
    """What the labels along an axis say of where the bins lie."""

    values: Floats  # with a column for each number that varies; NaN if unknown
    form: str = "#"  # the labels, with "#" for those numbers
    doubt: str = ""  # why the values cannot serve as they are, as a part of a `refusal`


def is_even(values: Floats, shape: tuple[int, ...] = ()) -> bool:
    """Tell whether positions fill a regular grid, to within how they were printed."""
    if not np.isfinite(values).all():
        return False
    shape = shape or (len(values),)
    offsets = (values - values[0]).reshape(*shape, -1)
    corners = offsets[tuple(np.diag(np.subtract(shape, 1)))]
    steps = corners / np.maximum(np.subtract(shape, 1), 1)[:, None]
    errors = np.abs(offsets - np.moveaxis(np.indices(shape), 0, -1) @ steps)
    return bool(errors.max() <= _UNEVEN * np.abs(steps[steps != 0]).min(initial=np.inf))


def _times(texts: list[str]) -> Positions:
    """Read dates and times of day, in a format that spaces them evenly if one does."""
    for seconds in readings_in_seconds(texts):
        if is_even(seconds):
            return Positions(seconds, TIMES, _DATES)
    return _unknown(len(texts), TIMES, _DATES)


def _band(shape: str) -> tuple[str, int]:
    """Return the text around a number or range, and -1 for "under" or 1 for "over"."""
    form, n_below = _BELOW.subn("", _RANGE.sub("#", shape))
    form, n_above = _ABOVE.subn("", form)
    return _FILLER.sub("", form), n_above - n_below


def _centres(low: Floats, high: Floats) -> Floats:
    """Return the centres of intervals. An open one is as wide as its neighbour."""
    order = np.lexsort((high, low))
    widths = high - low
    centres = low / 2 + high / 2
    if len(order) > 1 and np.isinf(low[order[0]]):
        centres[order[0]] = high[order[0]] - widths[order[1]] / 2
    if len(order) > 1 and np.isinf(high[order[-1]]):
        centres[order[-1]] = low[order[-1]] + widths[order[-2]] / 2
    return centres[:, None]


def _split(texts: list[str]) -> tuple[list[str], list[str]]:
    """Return each text with "#" for its numbers, and all those numbers.

    Of several numbers, one that is the same in all texts stays a part of them.
    """
    text = "\n".join(texts).replace("\u2212", "-").replace("#", "\u2116")
    pieces = _NUMBER.split(_BRACKETS.sub(r"\1 to \2", _THOUSANDS.sub(r"\1", text)))
    shapes = "#".join(pieces[::2]).split("\n")
    if not len(set(shapes)) == 1 < len(shapes) < len(pieces) // 2:
        return shapes, pieces[1::2]
    table = np.reshape(pieces[1::2], (len(shapes), -1))
    varies = (table != table[0]).any(axis=0)
    marks = tuple(np.where(varies, "#", table[0]))
    shape = shapes[0].replace("%", "%%").replace("#", "%s") % marks
    return [shape] * len(shapes), table[:, varies].ravel().tolist()


def _unknown(n_bins: int, form: str, doubt: str) -> Positions:
    return Positions(np.full((n_bins, 1), np.nan), form, doubt)


def _doubt_of_mixed(axis: Axis, forms: list[str]) -> Positions | None:
    """Doubt labels of several forms, if they differ in units or most are positions."""
    [(form, n_usual)] = Counter(forms).most_common(1)
    if all(map(_WITH_UNIT.fullmatch, forms)):
        return _unknown(len(forms), form, _UNCLEAR)
    is_most = 2 * n_usual > len(forms) and (n_usual > 2 or form.startswith("#"))
    if not is_most or form.count("#") != 1:
        return None
    odd = next(x for x, own in zip(axis.labels, forms, strict=True) if own != form)
    return _unknown(len(forms), form, _ODD.replace("LABEL", brief(odd)))


def _read_text(axis: Axis, texts: list[str]) -> Positions | None:
    """Read labels that are numbers, ranges or intervals, with the same text around."""
    shapes, numbers = _split(texts)
    bands = {shape: _band(shape) for shape in set(shapes)}
    form = bands[shapes[0]][0]
    if any(own != form for own, _ in bands.values()):
        return _doubt_of_mixed(axis, [bands[shape][0] for shape in shapes])
    if "#" not in form:
        return None
    values = np.array([float(x.replace(",", ".", 1).replace(",", "")) for x in numbers])
    counts = np.array([shape.count("#") for shape in shapes])
    ends = values[counts.cumsum() - counts], values[counts.cumsum() - 1]
    low, high = np.minimum(*ends), np.maximum(*ends)
    # Ranges may overlap, but then "s1_400" and "2-2" are rather names.
    are_apart = len(low) > 1 and (np.sort(low)[1:] >= np.sort(high)[:-1]).all()
    may_overlap = (low < high)[counts > 1].all() and "#_#" not in shapes[0]
    if form.count("#") > 1 or not (are_apart or may_overlap):
        if np.ptp(counts):
            return _unknown(len(texts), form, _UNCLEAR)
        return Positions(values.reshape(len(texts), -1), shapes[0], _UNCLEAR)
    sides = np.array([bands[shape][1] for shape in shapes])
    if (sides > 0).sum() > 1 and form[0].isalpha():
        return None  # as the cell types "CD4+" and "CD8+"
    if (low == np.inf).any() or (sides < 0).sum() > 1:
        around = "".join(sorted(set("".join(bands)) - {"#"}))
        edge = f"lambda s: float(s.strip({around!r}))" if around else "float"
        return _unknown(len(texts), form, _CUMULATIVE % edge)
    low[sides < 0] = -np.inf
    high[sides > 0] = np.inf
    with np.errstate(invalid="ignore"):
        centres = _centres(low, high)
    if "," in "".join(numbers):
        return Positions(centres, form, _COMMAS)
    is_clear = np.isfinite(centres).all() and len(np.unique(centres)) == len(set(texts))
    return Positions(centres, form, "" if is_clear else _UNCLEAR)


@lru_cache(maxsize=8)  # Loops pass the same labels again and again.
def read_positions(axis: Axis) -> Positions | None:
    """Return the positions that labels spell, or None if they are plain names."""
    kinds = set(map(type, axis.labels))
    if kinds == {tuple}:
        levels = [read_positions(Axis(own)) for own in zip(*axis.labels, strict=False)]
        known = [x.values for x in levels if x and x.form == "#" and not x.doubt]
        return Positions(np.hstack(known)) if len(known) == len(levels) > 0 else None
    if kinds == {float} and np.isfinite(values := np.array(axis.labels)).all():
        return Positions(values[:, None])
    texts = [str(label).replace("\n", " ").strip(_PADDING) for label in axis.labels]
    if not re.search(r"[0-9]", "".join(texts)):
        return None
    if are_times(texts):
        return _times(texts)
    found = _read_text(axis, texts)
    if found and axis.hint == "durations":
        return Positions(found.values, TIMES, _DURATIONS)
    return found
