"""The cache, as other processes meet it."""

import os
import shutil
import stat
import subprocess
import sys

import llvmlite.binding as llvm
import pytest

from upo._kernels import cache

SCRIPT = "import math, upo; print(upo.Map(lambda x: math.sin(x) + 0.25, (0, 1))(0.0).item())"
posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")


def start(folder, **environment):
    environment = {**os.environ, "UPO_CACHE_DIR": str(folder), **environment}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE)


def works(process):
    return process.communicate(timeout=120)[0].strip() == b"0.25"


def entries(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    assert all(map(works, [start(folder), start(folder)]))  # Two processes compile at once.
    return folder


@pytest.fixture
def folder(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "cache")


def test_a_later_process_compiles_nothing(folder):
    before = entries(folder)
    assert works(start(folder))
    assert entries(folder) == before and len(before) == 3  # Two kernels and one loop.


def test_damaged_entries_are_replaced(folder):
    damages = (lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes(99) + b[299:])
    for path, damage in zip(entries(folder), damages, strict=True):
        path.write_bytes(damage(path.read_bytes()))
    damaged = entries(folder)
    assert works(start(folder))
    assert all(time > damaged[path] for path, time in entries(folder).items())


def test_another_processor_gets_entries_of_its_own(folder):
    other = llvm.get_host_cpu_name() if cache.processor()[0] == "generic" else "generic"
    before = entries(folder)
    assert works(start(folder, NUMBA_CPU_NAME=other))
    assert before.items() < entries(folder).items() and len(entries(folder)) == 2 * len(before)


def test_an_unwritable_home_falls_back_on_the_temporary_folder(tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can write below it")
    home = str(tmp_path / "home")
    assert works(start("", HOME=home, XDG_CACHE_HOME=home, TMPDIR=str(tmp_path)))
    assert len(entries(tmp_path)) == 4


@posix
def test_the_cache_is_private_and_an_open_folder_is_not_used(folder, monkeypatch):
    monkeypatch.setenv("UPO_CACHE_DIR", str(folder))
    own = cache.folder()
    assert stat.S_IMODE(own.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in entries(folder)} == {0o600}
    own.chmod(0o777)
    assert cache.folder() != own
