import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from cdp_benders.runtime import kernels
from cdp_benders.runtime.clock import Clock


def double(number):
    return number + number


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "cache_folder", lambda: tmp_path)
    return tmp_path


def compiles(number):
    """Whether a new process would have to compile `double` for this type."""
    clock = Clock()
    assert kernels.kernel(double)(number) == 2 * number
    return clock.paused > 0


def test_each_signature_is_compiled_once_into_a_file_of_its_own(cache):
    assert [compiles(number) for number in (3, 1.25, 4, 2.5)] == [True, True, False, False]
    assert len(list(cache.rglob("*.kernel"))) == 2
    assert not list(cache.rglob("*.nbi"))


def test_damaged_or_swapped_files_are_compiled_again(cache):
    compiles(3), compiles(1.25)
    first, second = cache.rglob("*.kernel")
    content = first.read_bytes()
    second.write_bytes(content)
    first.write_bytes(content[:-50])
    assert [compiles(number) for number in (3, 1.25, 3, 1.25)] == [True, True, False, False]


def test_old_drafts_are_swept(cache):
    compiles(3)
    (folder,) = cache.iterdir()
    for name in ("old.draft", "new.draft"):
        (folder / name).touch()
    os.utime(folder / "old.draft", (0, 0))
    compiles(1.25)
    assert [path.name for path in folder.glob("*.draft")] == ["new.draft"]


def test_without_a_cache_kernels_still_run(monkeypatch):
    monkeypatch.setattr(kernels, "cache_folder", lambda: None)
    assert [compiles(3), compiles(3)] == [True, True]


def test_an_unusable_home_falls_back_on_the_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA", "HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert kernels.cache_folder.__wrapped__().parent == tmp_path


def test_processes_start_at_once_on_a_cold_cache(tmp_path):
    script = tmp_path / "tiny.py"
    script.write_text(
        "import ast, sys\nfrom cdp_benders.runtime.kernels import kernel\n"
        "@kernel\ndef double(number):\n    return number + number\n"
        "print(*(double(ast.literal_eval(word)) for word in sys.argv[1:]))\n"
    )

    def start(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.Popen([sys.executable, script, *words], env=environment, stdout=subprocess.PIPE, text=True)

    together = [start(word) for word in ("3", "1.25")]
    assert [process.communicate()[0].strip() for process in together] == ["6", "2.5"]
    assert len(list(tmp_path.rglob("*.kernel"))) == 2
    assert start("1.25", "3").communicate()[0].split() == ["2.5", "6"]


def test_a_quota_that_fills_after_import_costs_only_the_cache(cache, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    compiled = kernels.kernel(double)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert compiled(3) == 6
    assert not list(cache.rglob("*.kernel"))
