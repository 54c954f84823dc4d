"""The ways to guess orbits, and the methods that are made of them. docs/code.md has the recipe."""

from __future__ import annotations

import importlib
from dataclasses import dataclass

import numpy as np

from upo._core.stabilised import Pursuit
from upo._search.strategy import Strategy


@dataclass(frozen=True)
class Method:
    """Strategies, and how those that follow the stabilised system do so."""

    strategies: tuple[Strategy, ...]
    pursuit: Pursuit


def _from_files(*names: str) -> tuple[Strategy, ...]:
    return tuple(importlib.import_module(f"{__name__}.{name}").STRATEGY for name in names)


_PAPER = _from_files("stabilised")
_ALL = _from_files(
    "joined",
    "recurrent",
    "scattered",
    "shaken",
    "stabilised",
    "chained",
    "mutated",
    "shot",
    "returning",
    "steep",
    "circling",
)
# Among other guesses, eq. (6) takes a few long steps, and leaves the rest to Newton's method.
_HASTY = Pursuit(True, tolerance=0.01, patience=np.inf, steps=40, accuracy=0.1, longest=100)

METHODS = {
    "auto": Method(_ALL, _HASTY),
    "sd": Method(_PAPER, Pursuit(implicit=False)),
    "sd-flow": Method(_PAPER, Pursuit(implicit=True)),
}
