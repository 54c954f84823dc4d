"""The state of a long run on disk: a NumPy .npz archive of plain arrays, replaced as a whole."""

from __future__ import annotations

import io
import json
import os
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from upo._errors import warn
from upo._files.atomic import replacing
from upo._releases import CHECKPOINTS, same_formula

State = dict[str, Any]


class Checkpoint:
    """One state for each period. ``identity`` holds all that must be equal for a run to resume.

    Where fingerprints cannot be compared, ``belongs`` is asked whether the stored states are this
    system's. They are then ``foreign``: their cycles may be used, but none of their evidence.
    ``upgrade`` brings a state from the file's version to the present one.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        identity: dict[str, Any],
        belongs: Callable[[dict[int, State]], bool] = lambda _: False,
        upgrade: Callable[[State, int], State] = lambda state, _: state,
    ) -> None:
        self._belongs, self._upgrade = belongs, upgrade
        self.path = None if path is None else Path(path).expanduser()
        self.identity = json.loads(json.dumps(identity, default=repr))
        self.states: dict[int, State] = {}
        self._due, self._failing = 0.0, False
        self._changed: dict[int, Callable[[], State]] = {}
        if self.path is not None and self.path.exists() and self.path.stat().st_size:
            self._read(self.path)
        elif self.path is not None:
            self._save(self.path)  # A bad path should fail now, not in an hour.

    def _read(self, path: Path) -> None:
        try:
            with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
                arrays = {  # Read whole, since only then is an entry's checksum compared.
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
            header = json.loads(str(arrays.pop("upo")))
            version, saved = int(header["version"]), dict(header["identity"])
            whole = header.get("entries", len(arrays)) == len(arrays)
        except (MemoryError, PermissionError):
            raise
        except Exception:  # Damage can raise nearly any error in zipfile and in NumPy.
            whole = False
        if not whole:
            raise ValueError(
                f"{path} is not a checkpoint of upo, or is damaged. It was left as it is: "
                "name another file, or delete it."
            )
        if version > CHECKPOINTS:
            raise ValueError(f"{path} is the checkpoint of a newer upo. Upgrade to resume it.")
        for name, array in arrays.items():
            period, _, field = name.partition("/")
            self.states.setdefault(int(period), {})[field] = array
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
        self.states = {p: self._upgrade(x, version) for p, x in self.states.items()}

    def keep(self, period: int, state: Callable[[], State]) -> None:
        """Note that a period has changed, and how to get its state. Write if that is due."""
        if self.path is not None:
            self._changed[period] = state
            if time.monotonic() >= self._due:
                self.write()

    def write(self) -> None:
        """Write what has changed. Regular writes take at most a twentieth of the run's time.

        If that fails, the work is worth more than its backup: warn, and try again later.
        """
        if self.path is None or not self._changed:
            return
        began, failing = time.monotonic(), self._failing
        try:
            self.states |= {period: state() for period, state in self._changed.items()}
            self._save(self.path)
        except (OSError, MemoryError) as error:
            self._failing, cause = True, getattr(error, "strerror", None) or "Memory ran short"
            if not failing:
                warn(
                    f"The checkpoint is out of date, and the run goes on. {cause}.", RuntimeWarning
                )
        else:
            self._changed, self._failing = {}, False
        now = time.monotonic()
        self._due = now + max(0.5, 20 * (now - began))

    def _save(self, path: Path) -> None:
        arrays = {f"{p}/{k}": v for p, state in self.states.items() for k, v in state.items()}
        header = {"version": CHECKPOINTS, "identity": self.identity, "entries": len(arrays)}
        with replacing(path) as file:
            np.savez(file, upo=json.dumps(header), **arrays)

    def forget(self, period: int) -> None:
        """Let go of a period's state in memory. The file keeps it, and is not written again."""
        self.states.pop(period, None)
        self.path, self._changed = None, {}
