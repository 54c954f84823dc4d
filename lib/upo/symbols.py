"""Symbolic dynamics: the words that cycles spell, and the words that none does.

A *partition* gives each point a letter. It is what `partition` returns, or any function of the
coordinates, one by one or as a vector, that returns a character, a whole number or a truth value.
With ``on_attractor=None`` the attractor's cycles are taken if there are any, and otherwise all.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from upo._attractors.attractor import NoAttractor, trajectory
from upo._errors import IncompleteWarning, warn, whole
from upo._formula import blame
from upo._formula.function import coordinate_names
from upo._maps.cost import ByCost
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._physics.partition import Partition, partition

__all__ = ["Forbidden", "Partition", "forbidden", "partition", "words"]


def __dir__() -> list[str]:
    return __all__


_SHARE_OF_PERIODS = 4  # Words are supported if the last quarter of the periods, or two, add none.
_STEPS = ByCost(formula=2**15, black_box=2**12, flow=2**11, costly=2**8)  # Of a typical orbit.
_UNREAD = "\n"  # Stands for a point of it that lies outside the region.


def _letter(value: Any) -> str:
    value = np.asarray(value).item() if np.size(value) == 1 else value
    text = str(int(value)) if isinstance(value, bool | float) and value % 1 == 0 else str(value)
    if len(text) != 1 and text != "-1":
        raise ValueError(
            f"The partition gave {value!r}. A letter is one character, a digit or a truth value."
        )
    return text[0]  # A sign of -1 is "-".


def _reader(function: Callable[..., Any], first: np.ndarray) -> Callable[[np.ndarray], Any]:
    """Return it as a function of a point. It may take real numbers, a vector or complex numbers."""
    count = len(coordinate_names(function, {}))
    as_vector = count == 1 < len(first)
    ways: list[Callable[[np.ndarray], Any]] = [
        function if as_vector else lambda x: function(*x.tolist()),
        lambda x: function(*(x[::2] + 1j * x[1::2]).tolist()),
    ]
    for way in ways if 2 * count == len(first) else ():
        with contextlib.suppress(Exception):  # If neither works, the first will say why.
            _letter(way(first))
            return way
    return ways[0]


def _text(x: np.ndarray, function: Callable[..., Any]) -> str:
    """Return the letters of points, of shape (n, N)."""
    if isinstance(function, Partition):
        return (function(x).ravel() + ord("0")).astype(np.uint8).tobytes().decode()
    if not callable(function):
        raise TypeError(
            f"Give a partition or a function of the coordinates, not {type(function).__name__}."
        )
    try:
        values = list(map(_reader(function, x[0]), x)) if len(x) else []
    except Exception as error:
        blame.shorten(error, error)
        raise
    return "".join(map(_letter, values))


def _spelt(cycles: Cycles, function: Callable[..., Any]) -> list[str]:
    """Return each cycle's letters, from its first point on."""
    orbits = cycles._orbits("A word")
    text = _text(orbits.reshape(-1, orbits.shape[2]), function)
    return [text[n : n + cycles.period] for n in range(0, len(text), cycles.period)]


def _trusted(partition: Callable[..., Any], last: int) -> int:
    """Return up to which period, at most ``last``, words can be trusted. Warn if that is less."""
    if not isinstance(partition, Partition) or last <= partition.up_to:
        return last
    warn(
        f"The partition tells cycles apart only up to period {partition.up_to}, and these go up to "
        f"{last}, so some may share a word. {partition.reason or 'Find it from all of them.'}",
        IncompleteWarning,
    )
    return partition.up_to


def words(cycles: Cycles | Catalogue, partition: Callable[..., Any]) -> list[str]:
    """Return the word of each cycle, in the rotation that comes first in a dictionary.

    They are in the order of the cycles, which for a catalogue is that of ``to_frame()``.
    """
    if not isinstance(cycles, Cycles | Catalogue):
        raise TypeError(f"Expected a catalogue or its cycles, not {type(cycles).__name__}.")
    periods = cycles.values() if isinstance(cycles, Catalogue) else [cycles]
    _trusted(partition, max((x.period for x in periods if len(x)), default=0))
    spelt = (word for x in periods for word in _spelt(x, partition))
    return [min(word[k:] + word[:k] for k in range(len(word))) for word in spelt]


class Forbidden(list[str]):
    """A list of words. The cycles support it up to the length ``supported``."""

    supported = 0

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.pretty(list(self))
        printer.text(f"\nThe cycles support forbidden words of up to {self.supported} letters.")


def _blocks(spelt: Iterable[str], length: int) -> set[str]:
    """Return the words of that length that occur as these are repeated for ever."""
    repeated = ((word, word * (2 + length // len(word))) for word in spelt)
    return {text[k : k + length] for word, text in repeated for k in range(len(word))}


def _typical(found: Catalogue, partition: Callable[..., Any]) -> str:
    """Return the letters of an orbit on the attractor, or none without that or the system."""
    origin = found[max(found)]._origin
    if not origin.has_model:
        return ""
    model, rng = origin.model().draft(), np.random.default_rng(0)
    try:
        x = trajectory(model, _STEPS[model.cost], rng, origin.start, origin.hints)
    except NoAttractor:
        return ""
    inside = model.region.contains(x)
    letters = iter(_text(x[inside], partition))
    return "".join(next(letters) if is_inside else _UNREAD for is_inside in inside)


def forbidden(
    found: Catalogue,
    partition: Callable[..., Any],
    length: int | None = None,
    *,
    on_attractor: bool | None = None,
) -> Forbidden:
    """Return the words of up to ``length`` letters that occur in no cycle, though their parts do.

    A word may be missing only because the cycles are too short. So a length is *supported* if it
    is at most half the last period, if the last quarter of the periods, and at least two, have
    brought no new word of that length, and if a typical orbit on the attractor shows none either.
    That is evidence and no proof. It is the default ``length``, and a greater one gets a warning.
    """
    if not isinstance(found, Catalogue):
        raise TypeError("Forbidden words need a catalogue with the periods 1, 2, ..., and not one.")
    last = max(found)
    chosen = found._select(
        max(found), on_attractor, divisors=False, subject="A list of forbidden words"
    )
    spelt = [word for p, rows in chosen.items() for word in _spelt(found[p][rows], partition)]
    if not spelt:
        raise ValueError("There are no cycles to read words from. Ask for more periods.")
    trusted, typical = _trusted(partition, last), _typical(found, partition)
    earlier = [x for x in spelt if len(x) <= trusted - max(2, trusted // _SHARE_OF_PERIODS)]
    result, longest = Forbidden(), last if length is None else whole(length, "length")
    letters, shorter = sorted(set("".join(spelt))), {""}
    if isinstance(partition, Partition):
        letters = list(map(str, range(partition.letters)))
    letters, shown = sorted({*letters, *typical} - {_UNREAD}), []
    for n in range(1, max(longest, last) + 1):
        seen = _blocks(spelt, n)
        grown = (word + letter for word in shorter for letter in letters)
        absent = sorted(word for word in grown if word[1:] in shorter and word not in seen)
        refuted = [word for word in absent if word in typical]
        may_be = result.supported == n - 1 and 2 * n <= trusted + 1 and not refuted
        if may_be and seen == _blocks(earlier, n):
            result.supported = n
        elif length is None or n > longest:
            break
        if n <= longest:
            result += absent
            shown += refuted
        shorter = seen
    if length is not None and longest > result.supported:
        example = f", and a typical orbit shows {shown[0]}" if shown else ""
        warn(
            f"Cycles up to period {trusted} support forbidden words of up to {result.supported} "
            f"letters. Longer ones may yet occur in longer cycles{example}. Ask for more periods.",
            IncompleteWarning,
        )
    return result
