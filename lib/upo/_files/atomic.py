"""Writing a file so that a crash or a full disk leaves the old one whole."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of ``path`` once it is whole and on the disk."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.part")
    try:
        if target.exists() and not target.is_file():  # Renaming would replace a device or a pipe.
            raise OSError(errno.EINVAL, "it is a folder or a device, not a file")
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(
            error.errno,
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Choose an existing folder that is writable and has room",
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


class _Rehearsal(Exception):
    """Ends a write before it replaces anything."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the error that `replacing` would raise at its start, and change nothing."""
    with contextlib.suppress(_Rehearsal), replacing(path):
        raise _Rehearsal
