"""Machine code on disk.

An entry is one file, named by a hash of everything that it depends on, the processor included. It
carries a checksum and appears by renaming, so a reader sees a whole entry or none. The cache only
saves time: whatever goes wrong with it, the code is compiled again.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numba
import platformdirs

from upo._files.atomic import replacing

_CHECKSUM = hashlib.sha256().digest_size


@functools.cache
def processor() -> tuple[str, str]:
    """Return the name and the features of the processor to compile for, as numba chooses them."""
    name, features = (getattr(numba.config, x, None) for x in ("CPU_NAME", "CPU_FEATURES"))
    if features is None:
        features = ""  # LLVM may not know them.
        with contextlib.suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
        with contextlib.suppress(ImportError):  # numba leaves out some on request.
            from numba.core.codegen import get_host_cpu_features

            features = get_host_cpu_features()
    return llvm.get_host_cpu_name() if name is None else name, features


def folder() -> Path | None:
    """Return the first folder that this user, and nobody else, can write to."""
    user = os.getuid() if hasattr(os, "getuid") else None
    name = "kernels" if user is None else f"kernels-{user}"
    chosen = os.environ.get("UPO_CACHE_DIR") or platformdirs.user_cache_dir("upo")
    for place in (lambda: Path(chosen, name), lambda: Path(tempfile.gettempdir(), f"upo-{name}")):
        with contextlib.suppress(OSError):
            path = place()
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = path.lstat()
            private = user is None or (status.st_uid == user and not status.st_mode & 0o077)
            if private and os.access(path, os.W_OK):
                return path
    return None


def _name(key: str) -> str:
    setting = (llvm.get_process_triple(), processor(), llvmlite.__version__, numba.__version__)
    return hashlib.sha256(f"{setting}{sys.version}{key}".encode()).hexdigest()


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(key: str) -> bytes | None:
    """Return the entry, or None if it is missing or damaged."""
    name = _name(key)
    with contextlib.suppress(OSError):
        if place := folder():
            content = (place / name).read_bytes()
            if content[:_CHECKSUM] == _checksum(name, content[_CHECKSUM:]):
                return content[_CHECKSUM:]
    return None


def write(key: str, code: bytes) -> None:
    """Store the entry, if that is possible."""
    name = _name(key)
    with contextlib.suppress(OSError):
        if place := folder():
            with replacing(place / name, mode=0o600) as file:
                file.write(_checksum(name, code) + code)
