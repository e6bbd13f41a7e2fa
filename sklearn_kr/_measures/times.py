"""Labels that spell dates, quarters or times of day."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

import numpy as np

from .._common.types import Floats

_SECONDS_IN_DAY = 86400

_MONTH = (
    "(?<![a-z])(?:(?:jan|febr?)(?:uary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?"
    "|aug(?:ust)?|(?:sept?|nov|dec)(?:ember)?|oct(?:ober)?)"
)

# As "2024Q1" and "2024-Q1".
_QUARTER = re.compile(r"^(\d{4})\W?Q([1-4])$")

# Line by line: "2024-01-31" or "31.1.24"; "2024-01" or "20240131"; "31 Jan 2024".
_DAY = re.compile(
    r"(?i)(?<![\d.])(\d{4}|\d\d?(?=.\d\d?.\d\d))([-/.])\d\d?\2\d{1,4}(?![\d.])"
    r"|^\d{4}[-/]\d\d$|^(19|20)\d\d[01]\d[0-3]\d$"
    rf"|(\d\d?\W)?{_MONTH}\W+\d+(, \d+)?"
)

# As "9:30" and "09:30:15.5".
_CLOCK = re.compile(r"(?<!\d)(\d\d?):(\d\d)(?::(\d+(?:\.\d+)?))?(?!\d)")

_DAY_FORMATS = "%Y %m %d", "%d %m %Y", "%m %d %Y", "%m %d %y", "%Y %m", "%Y%m%d"
_DAY_FORMATS_BY_NAME = "%d %b %Y", "%b %Y", "%B %Y", "%b %y"


def _with_quarters_as_months(texts: list[str]) -> list[str]:
    if not all(map(_QUARTER.match, texts)):
        return texts
    return [f"{text[:4]}-{3 * int(text[-1]):02}" for text in texts]


def _day(text: str) -> str:
    """Return the date in a text, with spaces between its parts, or else nothing."""
    match = _DAY.search(text)
    return re.sub(r"\W+", " ", match[0]) if match else ""


def _seconds_since_midnight(text: str) -> float:
    match = _CLOCK.search(text)
    hours, minutes, seconds = map(float, match.groups(0) if match else (0, 0, 0))
    return 3600 * hours + 60 * minutes + seconds


def are_times(texts: list[str]) -> bool:
    """Tell whether every text holds a date or a time of day."""
    texts = _with_quarters_as_months(texts)
    return all(_DAY.search(text) or _CLOCK.search(text) for text in texts)


def readings_in_seconds(texts: list[str]) -> Iterator[Floats]:
    """Yield the times as a column, once for each format of dates that fits them all."""
    texts = _with_quarters_as_months(texts)
    days = list(map(_day, texts))
    clocks = np.array(list(map(_seconds_since_midnight, texts)))
    for form in ("", *_DAY_FORMATS, *_DAY_FORMATS_BY_NAME):
        with suppress(ValueError):
            dates = np.array([datetime.strptime(day, form).toordinal() for day in days])
            yield (_SECONDS_IN_DAY * dates + clocks)[:, None]
