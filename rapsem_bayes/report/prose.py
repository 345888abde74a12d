"""Lists and counts as they stand in a sentence."""

from collections.abc import Iterable, Sequence


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def named(names: Iterable[str]) -> str:
    """Each name once, in quotes."""
    return listed([f"'{name}'" for name in dict.fromkeys(names)])


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
