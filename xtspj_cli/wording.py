"""Small pieces of English, and the measuring and wrapping of text."""

import difflib
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(words: Sequence[str], conjunction: str = "and", most: int = 12) -> str:
    """Join words as prose, cutting a long list short."""
    if len(words) > most:
        return f"{', '.join(words[:most])} {conjunction} {len(words) - most:,} more"
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in known}
    typed = word.casefold()[:100]
    near = difflib.get_close_matches(typed, folded, n=1, cutoff=0.6)
    near = near or [name for name in folded if typed and name.startswith(typed)]
    return f" Did you mean {folded[near[0]]}?" if near else ""


def wrapped(text: str, width: int) -> list[str]:
    """Lines of a paragraph. A flag stays with the word after it, so that it can be copied."""
    glued = re.sub(r"(--[\w-]+) ", "\\1\0", printable(text))
    lines = textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def printable(text: str) -> str:
    """Escape control characters, so that a label can neither break a line nor steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def width(text: str) -> int:
    """In a terminal's cells."""
    return sum(
        0
        if unicodedata.category(c) in ("Mn", "Me")
        else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def padding(text: str, cells: int) -> str:
    return " " * (cells - width(text))
