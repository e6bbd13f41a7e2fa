"""The text of a tree file, in whichever encoding it was saved, and its tokens."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._common.memory import require_memory

#: The largest file that is read, in bytes.
LARGEST_FILE = 2**32

# Longer text is never the name of a file.
_LONGEST_PATH = 4096

# Among all encodings, Windows-1252 would be taken for its relatives.
_ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "utf_32_le",
    "utf_32_be",
    "cp1252",
]

_ARCHIVE_MARKS = (b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"BZh91AY")

_BRACKET = re.compile(r"[\[\]]")
_LINE_END = re.compile(r"\r\n?|\n")


def _token_pattern(marks: str, inner: str) -> re.Pattern[str]:
    return re.compile(
        rf"""
        [\s\ufeff]*+
        (?: (?P<mark> [{marks}] )
          | (?P<word> [^\s\ufeff{marks}\[\]'"] (?:[^\s\ufeff{marks}\[\]']++|{inner})*+ )
          | (?P<quoted> '(?:[^']|'')*+' | "(?:[^"]|"")*+" )
          | (?P<comment> \[ )
          | (?P<stray> . )
          | (?P<end> \Z )
        )""",
        re.VERBOSE,
    )


# A quote within a word is an apostrophe. In NEXUS, that is so only after a letter.
NEWICK_TOKEN = _token_pattern("(),:;", "'")
NEXUS_TOKEN = _token_pattern("=,;", r"(?<=[\w'])'")


class Token(NamedTuple):
    """A piece of text. Its kind is "word", "quoted", "end", or a punctuation mark."""

    kind: str
    value: str
    position: int


def _decode(data: bytes) -> str:
    if data.startswith(_ARCHIVE_MARKS):
        raise ValueError(
            "The tree is compressed. Unpack it first; for gzip, pass gzip.open(file)."
        )
    from charset_normalizer import from_bytes

    found = from_bytes(data, cp_isolation=_ENCODINGS).best()
    if found is None:
        raise ValueError(
            "The tree is not in UTF-8, UTF-16, UTF-32 or Windows-1252. Name its "
            "encoding: `text = open(path, encoding=encoding)`."
        )
    return str(found)


def _read_file(path: Path) -> bytes:
    size = path.stat().st_size
    advice = "Pass a file with one tree, pruned to the tips in use."
    if size > LARGEST_FILE:
        raise ValueError(
            f"The tree file has {size:,} bytes, but the limit is {LARGEST_FILE:,}. "
            + advice
        )
    require_memory(2 * size, "The tree file", advice)
    return path.read_bytes()


def read_text(source: Any) -> str:
    """Return the text of `source`, which is text, bytes, a path or an open file."""
    may_be_path = isinstance(source, str) and len(source) < _LONGEST_PATH
    if isinstance(source, os.PathLike) or (may_be_path and os.path.isfile(source)):
        source = _read_file(Path(source))
    elif hasattr(source, "read"):
        source = source.read()
    if isinstance(source, bytes | bytearray):
        return _decode(bytes(source))
    if not isinstance(source, str):
        raise TypeError(
            "text must be Newick or NEXUS text, a path or an open file; got a "
            f"{type(source).__name__}. Have the library that holds the tree write it."
        )
    return source


def syntax_error(text: str, position: int, problem: str) -> ValueError:
    """Return the error for a `problem`, with where in the text it is."""
    lines = _LINE_END.split(text[:position])
    nearby = text[max(position - 15, 0) : position + 15]
    return ValueError(
        f"Invalid Newick text at position {position} (line {len(lines)}, column "
        f"{len(lines[-1]) + 1}, near {nearby!r}): {problem}"
    )


def _end_of_comment(text: str, start: int) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if depth == 0:
            return bracket.end()
    raise syntax_error(text, start, "this comment has no closing ']'.")


def tokens(
    text: str, start: int, pattern: re.Pattern[str]
) -> Iterator[tuple[str, str, int]]:
    """Yield the fields of each `Token` from `start` on, and skip comments."""
    while match := pattern.match(text, start):
        kind = str(match.lastgroup)
        value, position, start = match[kind], match.start(kind), match.end()
        if kind == "comment":
            start = _end_of_comment(text, position)
        elif kind == "stray":
            problem = "has no opening '['" if value == "]" else "is never closed"
            raise syntax_error(text, position, f"this {value} {problem}.")
        elif kind == "quoted":
            yield kind, value[1:-1].replace(2 * value[0], value[0]), position
        else:
            yield value if kind == "mark" else kind, value, position
