"""The period of a flow's forcing: a number, or a function of the parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from upo._errors import positive, unknown
from upo._formula.function import signature


class Forcing:
    """A function takes what it names: parameters, or keys of a dict among them."""

    def __init__(self, given: float | Callable[..., float]) -> None:
        self._given = given
        self._arguments = list(signature(given).parameters.values()) if callable(given) else []

    def typed(self, params: Mapping[str, Any], wrap: Callable[[Any], Any] | None = None) -> Any:
        """Return the period as the user typed it. ``wrap`` may make the function take symbols."""
        if not callable(self._given):
            return self._given
        known = dict(params)
        for name, entries in params.items():
            if isinstance(entries, dict):  # A key that is followed has become a parameter.
                known[name] = entries | {key: params[key] for key in entries.keys() & params.keys()}
                known = entries | known
        for argument in self._arguments:
            if argument.name not in known and argument.default is argument.empty:
                raise unknown("parameter, for forcing_period,", argument.name, map(str, known))
        named = {x.name: known[x.name] for x in self._arguments if x.name in known}
        return (wrap(self._given) if wrap else self._given)(**named)

    def period(self, params: Mapping[str, Any]) -> float:
        """Return the period at these parameters, or say why there is none."""
        try:
            period = positive(self.typed(params), "forcing_period")
        except ZeroDivisionError:
            period = math.inf
        if not math.isfinite(period):
            raise ValueError("forcing_period must be finite. Leave it out if nothing forces.")
        return period
