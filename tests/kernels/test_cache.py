"""Compiled kernels on disk never stand in for other sources' or other CPUs'."""

import errno
from pathlib import Path

from lit_anneal.kernels.primitives import jit
from lit_anneal.util.progress import SetUpProgress
from lit_anneal.util.signals import StopRequest


def test_a_failed_save_leaves_no_older_code_in_its_place(monkeypatch):
    old, new = (jit._CacheFiles(Path(), "own.kernel-7", stamp) for stamp in ("old", "new"))
    old.save("key", "old code")

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full_disk)
        new.save("key", "new code")
    assert (new.load("key"), old.load("key")) == (None, "old code")
    new.save("key", "new code")
    (path,) = Path().iterdir()
    assert new.load("key") == "new code"
    path.write_bytes(path.read_bytes()[:-4])
    assert new.load("key") is None


def test_each_cpu_has_its_own_file_and_a_kernel_is_loaded_from_it():
    def doubled(value):
        return 2 * value

    first, second = jit.kernel(doubled), jit.kernel(doubled)
    first._cache._cache_file._folder = second._cache._cache_file._folder = Path()
    assert first(2) == second(2) == 4 and sum(second.stats.cache_hits.values()) == 1
    files, (signature,) = first._cache._cache_file, first.signatures
    key = first._cache._index_key(signature, first.targetctx.codegen())
    other = (key[0], (key[1][0], "another CPU", ""), key[2])
    assert files.load(key) and files.load(other) is None
    files.save(other, "its code")
    assert files.load(key) != files.load(other) == "its code"


def test_a_run_that_must_compile_says_so_once(capsys):
    files = jit._CacheFiles(Path(), "own.kernel-7", "stamp")
    files.save("known", "code")
    with (progress := SetUpProgress(StopRequest())):
        progress.shows = True
        assert files.load("known") and not capsys.readouterr().err
        assert not (files.load("new") or files.load("newer"))
    assert capsys.readouterr().err.count("compiling") == 1
