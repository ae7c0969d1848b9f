"""A set of files is replaced whole or not at all."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pdeblocks as pb
import pytest
from pdeblocks.support.atomic_files import staged

posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs modes, links and signals")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder, names):
    with staged(folder) as stage:
        for name in names:
            (stage / name).write_text("new")


def test_a_failed_write_leaves_earlier_results_and_no_litter(tmp_path):
    (tmp_path / "a").write_text("old")
    for target in (tmp_path, tmp_path / "new" / "deep"):
        with pytest.raises(KeyboardInterrupt), staged(target) as folder:
            (folder / "a").write_text("new")
            raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


@pytest.fixture
def ctrl_c():
    """Give SIGINT its usual meaning, which it lacks in a job that a shell put in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_between_two_files_waits_until_both_are_in_place(tmp_path, monkeypatch):
    move = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (move(*paths), signal.raise_signal(signal.SIGINT))
    )
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as folder:
        (folder / "a").touch()
        (folder / "b").touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


@pytest.mark.parametrize("has_hard_links", [False, True])
def test_a_file_that_cannot_be_replaced_is_named_and_the_others_go_back(
    has_hard_links, tmp_path, monkeypatch
):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    for name in "ac":
        (tmp_path / name).write_text("old")
    move = Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: refuse() if b.name == "c" else move(a, b))
    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(pb.ModelError, match=r"replace .*c: Access is denied.*No file was changed"):
        write(tmp_path, "abcd")
    assert contents(tmp_path) == {"a": "old", "c": "old"}
    monkeypatch.undo()  # the other program has closed it
    write(tmp_path, "abcd")
    assert contents(tmp_path) == dict.fromkeys("abcd", "new")


@posix_only
def test_a_file_keeps_its_mode_and_a_link_is_written_through(tmp_path):
    here, elsewhere = tmp_path / "here", tmp_path / "elsewhere"
    for file in (here / "private", elsewhere / "real"):
        file.parent.mkdir()
        file.write_text("old")
        file.chmod(0o640)
    (here / "link").symlink_to("../elsewhere/real")
    (here / "dangling").symlink_to("../elsewhere/made")
    write(here, ["private", "link", "dangling"])
    assert contents(elsewhere) == {"real": "new", "made": "new"}
    assert (here / "link").is_symlink() and (here / "dangling").is_symlink()
    assert {(here / name).stat().st_mode & 0o777 for name in ("private", "link")} == {0o640}


@posix_only
def test_what_is_no_regular_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "b").symlink_to("pipe")
    with pytest.raises(pb.ModelError, match="b: it is not a regular file"):
        write(tmp_path, "ab")
    assert sorted(os.listdir(tmp_path)) == ["b", "pipe"] and (tmp_path / "pipe").is_fifo()


@posix_only
@pytest.mark.parametrize(("moment", "expected"), [("writing", "old"), ("moving", "new")])
def test_sigterm_ends_the_process_and_leaves_a_whole_set(moment, expected, tmp_path):
    for name in "ab":
        (tmp_path / name).write_text("old")
    code = f"""if True:
        import signal
        from pathlib import Path
        from pdeblocks.support.atomic_files import staged
        move = Path.replace
        Path.replace = lambda a, b: (move(a, b), signal.raise_signal(signal.SIGTERM))
        with staged(".") as stage:
            for name in "ab":
                (stage / name).write_text("new")
            if "{moment}" == "writing":
                signal.raise_signal(signal.SIGTERM)
    """
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGTERM
    assert contents(tmp_path) == dict.fromkeys("ab", expected)


@posix_only
def test_files_are_not_staged_in_a_folder_of_the_mode_that_windows_keeps_private(tmp_path):
    with staged(tmp_path) as folder:
        mode = folder.stat().st_mode & 0o777
    assert mode != 0o700 and not mode & 0o011
