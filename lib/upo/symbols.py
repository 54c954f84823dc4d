"""Symbolic dynamics: the words that cycles spell, and the words that none does.

A *partition* gives each point a letter. It is what `partition` returns, or any function of the
coordinates, one by one or as a vector, that returns a character, a whole number or a truth value.
With ``on_attractor=None`` the attractor's cycles are taken if there are any, and otherwise all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from upo._errors import IncompleteWarning, warn, whole
from upo._formula import blame
from upo._formula.function import coordinate_names
from upo._orbits.catalogue import Catalogue
from upo._orbits.cycles import Cycles
from upo._physics.partition import Partition, partition

__all__ = ["Forbidden", "Partition", "forbidden", "partition", "words"]


def __dir__() -> list[str]:
    return __all__


_SHARE_OF_PERIODS = 4  # Words are supported if the last quarter of the periods, or two, add none.


def _letter(value: Any) -> str:
    value = np.asarray(value).item() if np.size(value) == 1 else value
    text = str(int(value)) if isinstance(value, bool | float) and value % 1 == 0 else str(value)
    if len(text) != 1 and text != "-1":
        raise ValueError(
            f"The partition gave {value!r}. A letter is one character, a digit or a truth value."
        )
    return text[0]  # A sign of -1 is "-".


def _spelt(cycles: Cycles, function: Callable[..., Any]) -> list[str]:
    """Return each cycle's letters, from its first point on."""
    orbits = cycles._orbits("A word")
    if isinstance(function, Partition):
        text = (function(orbits).ravel() + ord("0")).astype(np.uint8).tobytes().decode()
    elif callable(function):
        x = orbits.reshape(-1, orbits.shape[2])
        as_vector = x.shape[1] > 1 and len(coordinate_names(function, {})) == 1
        try:
            values = [function(point) if as_vector else function(*point.tolist()) for point in x]
        except Exception as error:
            blame.shorten(error, error)
            raise
        text = "".join(map(_letter, values))
    else:
        raise TypeError(
            f"Give a partition or a function of the coordinates, not {type(function).__name__}."
        )
    return [text[n : n + cycles.period] for n in range(0, len(text), cycles.period)]


def words(cycles: Cycles | Catalogue, partition: Callable[..., Any]) -> list[str]:
    """Return the word of each cycle, in the rotation that comes first in a dictionary.

    They are in the order of the cycles, which for a catalogue is that of ``to_frame()``.
    """
    if not isinstance(cycles, Cycles | Catalogue):
        raise TypeError(f"Expected a catalogue or its cycles, not {type(cycles).__name__}.")
    periods = cycles.values() if isinstance(cycles, Catalogue) else [cycles]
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


def forbidden(
    found: Catalogue,
    partition: Callable[..., Any],
    length: int | None = None,
    *,
    on_attractor: bool | None = None,
) -> Forbidden:
    """Return the words of up to ``length`` letters that occur in no cycle, though their parts do.

    A word may be missing only because the cycles are too short. So a length is *supported* if the
    last quarter of the periods, and at least two, have brought no new word of that length. That is
    evidence and no proof. It is the default ``length``, and a greater one gets a warning.
    """
    if not isinstance(found, Catalogue):
        raise TypeError("Forbidden words need a catalogue with the periods 1, 2, ..., and not one.")
    last = max(found)
    chosen = found._select(last, on_attractor, divisors=False)
    spelt = [word for p, rows in chosen.items() for word in _spelt(found[p][rows], partition)]
    if not spelt:
        raise ValueError("There are no cycles to read words from. Ask for more periods.")
    earlier = [word for word in spelt if len(word) <= last - max(2, last // _SHARE_OF_PERIODS)]
    result, longest = Forbidden(), last if length is None else whole(length, "length")
    letters, shorter = sorted(set("".join(spelt))), {""}
    if isinstance(partition, Partition):
        letters = list(map(str, range(partition.letters)))
    for n in range(1, max(longest, last) + 1):
        seen = _blocks(spelt, n)
        if result.supported == n - 1 and n < last and seen == _blocks(earlier, n):
            result.supported = n
        elif length is None or n > longest:
            break
        if n <= longest:
            grown = (word + letter for word in shorter for letter in letters)
            result += sorted(word for word in grown if word[1:] in shorter and word not in seen)
        shorter = seen
    if length is not None and longest > result.supported:
        warn(
            f"Cycles up to period {last} support forbidden words of up to {result.supported} "
            "letters. Longer ones may yet occur in longer cycles. Ask for more periods.",
            IncompleteWarning,
        )
    return result
