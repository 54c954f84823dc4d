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

VERSION = 1
State = dict[str, Any]


class Checkpoint:
    """One state for each period. ``identity`` holds all that must be equal for a run to resume."""

    def __init__(self, path: str | os.PathLike[str] | None, identity: dict[str, Any]) -> None:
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
        saved = header["identity"]
        if differing := [key for key in self.identity if saved.get(key) != self.identity[key]]:
            key = differing[0]
            raise ValueError(
                f"{path} is the checkpoint of another run: its {key} is {saved.get(key)}, and this "
                f"run's is {self.identity[key]}. Repeat that run's call, or name another file."
            )
        for name, array in arrays.items():
            period, _, field = name.partition("/")
            self.states.setdefault(int(period), {})[field] = array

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
