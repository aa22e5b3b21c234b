"""Helpers for the names that users and files give."""

from collections.abc import Iterable

from cutwater.files.wording import nearest


def hint(word: object, valid: Iterable[object], remedy: str) -> str:
    """`remedy`, after the valid name that `word` may be a misspelling of. There may be too many to list."""
    close = nearest(str(word), map(str, valid))
    return f'Did you mean "{close}"? {remedy}' if close else remedy


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """`names`, with a number after each that repeats an earlier one or is `taken`."""
    uses = dict.fromkeys(taken, 1)
    result = []
    for name in names:
        own = name
        while own in uses:
            uses[name] += 1
            own = f"{name}_{uses[name]}"
        uses[own] = 1
        result.append(own)
    return result
