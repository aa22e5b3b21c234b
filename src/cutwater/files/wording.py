"""Phrases that many findings share."""

import json
from collections.abc import Iterable
from typing import Any

from cutwater.errors import Finding

MAX_ALIKE = 10  # findings of one kind in one file; the rest are counted


def shown(value: Any) -> str:
    """`value` as the user wrote it, cut short."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list | tuple):
        return "a list"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(items: Iterable[Any], most: int = 8) -> str:
    """The first `most` items, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def nearest(word: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The valid word that `word` may be a misspelling of."""
    from difflib import get_close_matches

    by_case = {choice.lower(): choice for choice in valid}
    close = get_close_matches(word[:200].strip().lower(), by_case, n=1, cutoff=cutoff)
    return by_case[close[0]] if close else None


def suggestion(word: str, valid: Iterable[str], kind: str) -> str:
    """A remedy for an unknown `word`: the nearest valid one, and all of that `kind`."""
    choices = list(valid)
    close = nearest(word, choices)
    return (f'Did you mean "{close}"? ' if close else "") + f"The valid {kind} are: {', '.join(choices)}."


def more_alike(file: str, count: int) -> list[Finding]:
    """The finding that stands for those of `count` that are past `MAX_ALIKE`."""
    if count <= MAX_ALIKE:
        return []
    return [Finding(file, "", f"has {count - MAX_ALIKE:,} more faults like the last", "Correct them too.")]
