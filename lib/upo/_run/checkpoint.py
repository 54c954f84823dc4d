"""The state of a long run on disk: a NumPy .npz archive of plain arrays, replaced as a whole."""

from __future__ import annotations

import json
import os
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from upo._files.atomic import replacing
from upo._maps.model import same_formula

VERSION = 2
State = dict[str, Any]


class Checkpoint:
    """One state for each period. ``identity`` holds all that must be equal for a run to resume.

    Where fingerprints cannot be compared, ``belongs`` is asked whether the stored states are this
    system's. They are then ``foreign``: their cycles may be used, but none of their evidence.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        identity: dict[str, Any],
        belongs: Callable[[dict[int, State]], bool] = lambda _: False,
    ) -> None:
        self._belongs = belongs
        self.path = None if path is None else Path(path).expanduser()
        self.identity = json.loads(json.dumps(identity, default=repr))
        self.states: dict[int, State] = {}
        self._due = 0.0
        self._changed: dict[int, Callable[[], State]] = {}
        if self.path is not None and self.path.exists() and self.path.stat().st_size:
            self._read(self.path)
        else:
            self.write(anyway=True)  # A bad path should fail now, not in an hour.

    def _read(self, path: Path) -> None:
        try:
            with zipfile.ZipFile(path), np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays.pop("upo")))
        except (KeyError, ValueError, EOFError, IsADirectoryError, zipfile.BadZipFile):
            raise ValueError(
                f"{path} is not a checkpoint of upo, or is damaged. It was left as it is: "
                "name another file, or delete it."
            ) from None
        if header["version"] > VERSION:
            raise ValueError(f"{path} is the checkpoint of a newer upo. Upgrade to resume it.")
        for name, array in arrays.items():
            period, _, field = name.partition("/")
            self.states.setdefault(int(period), {})[field] = array
        saved = header["identity"]
        differing = [key for key in self.identity if saved.get(key) != self.identity[key]]
        if differing == ["fingerprint"]:
            same = same_formula(saved["fingerprint"], self.identity["fingerprint"])
            if same or (same is None and self._belongs(self.states)):
                differing = []
                for state in () if same else self.states.values():
                    state["foreign"] = np.array(True)
        if differing:
            key = differing[0]
            raise ValueError(
                f"{path} is the checkpoint of another run: its {key} is {saved.get(key)}, and this "
                f"run's is {self.identity[key]}. Repeat that run's call, or name another file."
            )

    def keep(self, period: int, state: Callable[[], State]) -> None:
        """Note that a period has changed, and how to get its state. Write if that is due."""
        if self.path is not None:
            self._changed[period] = state
            if time.monotonic() >= self._due:
                self.write()

    def write(self, anyway: bool = False) -> None:
        """Write what has changed. Regular writes take at most a twentieth of the run's time."""
        if self.path is None or not (self._changed or anyway):
            return
        began = time.monotonic()
        self.states |= {period: state() for period, state in self._changed.items()}
        arrays = {f"{p}/{k}": v for p, state in self.states.items() for k, v in state.items()}
        with replacing(self.path) as file:
            np.savez(
                file, upo=json.dumps({"version": VERSION, "identity": self.identity}), **arrays
            )
        now = time.monotonic()
        self._due, self._changed = now + max(0.5, 20 * (now - began)), {}
