"""Saving never costs the user a file, other than the earlier save that it is meant to replace."""

import errno
import os
import pickle
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

from skuq import load, save

STORE = Path(__file__).parents[1] / "kept" / "runs-1.sqlite"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skuq"


def assert_refused(path, error, message, value=(2,)):
    """Saving fails with a message that names the file, and leaves the folder as it was."""
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(error, match=f"{message}.*{path.resolve().name}") as caught:
        save(value, path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    return caught.value


def test_a_run_store_is_not_replaced_even_through_a_link(path):
    store = shutil.copyfile(STORE, path.with_name("runs.sqlite"))
    path.symlink_to(store)
    for destination in (store, path):
        assert_refused(destination, FileExistsError, "run store")


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", pickle.dumps([1]), b"\n"])
def test_another_kind_of_file_is_not_replaced(path, content):
    path.write_bytes(content)
    assert_refused(path, FileExistsError, "not a saved estimator")


def test_another_zip_archive_is_not_replaced(path):
    np.savez(path.with_suffix(".npz"), a=[1])
    assert_refused(path.with_suffix(".npz"), FileExistsError, "not a saved estimator")


@pytest.mark.parametrize("n_bytes", [0, 60, None], ids=["empty", "cut short", "whole"])
def test_an_empty_file_or_an_earlier_save_is_replaced_and_keeps_its_mode(path, n_bytes):
    save([1], path)
    path.write_bytes(path.read_bytes()[:n_bytes])
    path.chmod(0o600)
    save([2], path)
    assert load(path) == [2]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_link_stays_a_link(path):
    target = path.with_name("target.skuq")
    save([1], target)
    path.symlink_to(target)
    save([2], path)
    assert path.is_symlink()
    assert load(target) == [2]


def test_a_write_protected_file_is_not_replaced_even_by_root(path):
    save([1], path)
    path.chmod(0o444)
    assert_refused(path, PermissionError, "write-protected")


def test_a_file_that_only_others_may_write_is_not_replaced(path, monkeypatch):
    save([1], path)
    path.chmod(0o464)
    if os.geteuid() == 0:  # the system refuses root nothing, so give the answer that it gives any other owner
        monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
    assert_refused(path, PermissionError, "write-protected")


@pytest.mark.parametrize("room", [0, 100, 50_000, 80_400])
def test_running_out_of_room_leaves_the_old_file_whole(path, room):
    """The system ends the write in the header, the manifest, the arrays or the archive's directory."""
    resource = pytest.importorskip("resource")
    save([1], path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        error = assert_refused(path, OSError, "nothing was saved", [np.zeros(10_000)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert error.errno == errno.EFBIG


def test_a_full_disk_that_shows_only_at_the_end_leaves_the_old_file_whole(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    save([1], path)
    monkeypatch.setattr(os, "fsync", full)
    assert assert_refused(path, OSError, "No space").errno == errno.ENOSPC


def test_a_folder_is_needed_and_is_not_replaced(path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        save([1], path / "missing")
    with pytest.raises(OSError, match="not a regular file"):
        save([1], path.parent)
