import errno
import os
import stat
import time
from contextlib import nullcontext

import pytest

from caos_agents.files import make_folder, read_bytes, write_atomically
from caos_env import CaosError, TooLargeError


def test_text_is_written_as_utf8_and_no_draft_is_left(tmp_path):
    write_atomically(tmp_path / "out", "café\n")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "out": b"caf\xc3\xa9\n"
    }


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), CaosError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, failure, raised):
    def fail(descriptor):
        raise failure

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(tmp_path / "out", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/out", "there is no folder"),
        ("file/out", "not a directory"),
        (".", "is a directory"),
        ("a\0b", "null"),
    ],
)
def test_an_unwritable_path_is_named_with_the_cause(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(CaosError, match=f"can't write .*{cause}"):
        write_atomically(tmp_path / name, b"data")


def test_a_link_and_the_permissions_survive(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    write_atomically(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"
    assert stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(tmp_path / "pipe", "data")
    assert os.read(reader, 10) == b"data"
    os.close(reader)


def test_reading_stops_at_the_limit(tmp_path):
    (tmp_path / "file").write_bytes(b"12345")
    assert read_bytes(tmp_path / "file", 5) == b"12345"
    with pytest.raises(TooLargeError, match="limit of 4 bytes"):
        read_bytes(tmp_path / "file", 4)


def test_a_folder_is_made_with_its_parents_but_not_over_a_file(tmp_path):
    (make_folder(tmp_path / "a/b") / "file").touch()
    with pytest.raises(CaosError, match=r"can't create the folder .*: file exists"):
        make_folder(tmp_path / "a/b/file")


@pytest.mark.parametrize(("refusals", "content"), [(3, "new"), (100, "old")])
def test_a_file_that_a_reader_holds_as_on_windows_is_tried_again_briefly(
    tmp_path, monkeypatch, refusals, content
):
    pauses, replace = [], os.replace

    def held(*paths):
        if len(pauses) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(*paths)

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(time, "sleep", pauses.append)
    with nullcontext() if content == "new" else pytest.raises(CaosError, match="access is denied"):
        write_atomically(tmp_path / "out", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == [content]
    assert 0 < sum(pauses) < 5
