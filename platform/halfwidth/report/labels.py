"""Long names cut to fit a legend or an axis, without losing what tells them apart."""

import re
from collections.abc import Iterable
from itertools import groupby

_WORD = re.compile(r"(?:[^\W_]|(?<=\d)\.(?=\d))+")  # a number keeps its decimal point
_REACH = 8  # of a long word, on either side of where it differs


def shorten(names: Iterable[str], most: int) -> dict[str, str]:
    """Each name in about ``most`` characters: its start, its end, and where it parts from others.

    Different names always stay different, and take more room if they must.
    """
    distinct = list(dict.fromkeys(names))
    short = {name: _cut(name, distinct, most) for name in distinct}
    return short if len(set(short.values())) == len(short) else {name: name for name in distinct}


def _cut(name: str, names: list[str], most: int) -> str:
    if len(name) <= most:
        return name
    forks = {_fork(name, other) for other in names if other != name}
    kept = {at for fork in forks for at in _word_around(name, min(fork, len(name) - 1))}
    for step in range(len(name)):
        wider = kept | {len(name) - 1 - step // 2 if step % 2 else step // 2}
        if len(_spell(name, wider)) > most:
            break
        kept = wider
    return _spell(name, kept)


def _fork(name: str, other: str) -> int:
    differing = (at for at, (a, b) in enumerate(zip(name, other, strict=False)) if a != b)
    return next(differing, min(len(name), len(other)))


def _word_around(name: str, at: int) -> range:
    """At a sign, that and the word after it; at a space, the word that ends there."""
    at -= at > 0 and name[at] == " "
    word = next((word for word in _WORD.finditer(name) if word.end() > at), None)
    start, end = (min(word.start(), at), word.end()) if word else (at, len(name))
    return range(max(start, at - _REACH), min(end, at + _REACH))


def _spell(name: str, kept: set[int]) -> str:
    runs = groupby(enumerate(name), lambda item: item[0] in kept)
    parts = ((keep, "".join(character for _, character in run)) for keep, run in runs)
    return "".join(text if keep or len(text) == 1 else "…" for keep, text in parts)
