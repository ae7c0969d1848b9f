"""Write files so that a failure or an interruption leaves what was there before."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import ModelError
from .interrupts import cleaning_up_on_termination, uninterrupted

_PREFIX = ".pdeblocks-"
# On POSIX, only the owner can enter such a folder. `tempfile` uses 0o700, for which Windows gives a
# folder an access list of its owner alone; a file keeps that list when it is moved out. Windows
# ignores every other mode, so the files get the access that their final folder hands down.
_SCRATCH_MODE = 0o740


@dataclass(frozen=True)
class _Swap:
    """A `new` file that is ready to take the place of `target`, and a copy of the `old` one."""

    shown: Path  # the name that the user knows, which may be a link to the target
    target: Path
    new: Path
    old: Path | None

    def undo(self) -> None:
        """Put the old file back, or remove the new one if there was none."""
        if self.old:
            self.old.replace(self.target)
        else:
            self.target.unlink()


@contextmanager
def staged(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty folder. If all goes well, all of its files move into `folder`; else none.

    A file that is replaced keeps its permissions, and a symbolic link is written through.
    """
    folder = Path(folder)
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    with cleaning_up_on_termination(), ExitStack() as cleanup:
        cleanup.callback(_remove_if_empty, missing)
        try:
            with uninterrupted():
                folder.mkdir(parents=True, exist_ok=True)
                stage = _scratch_folder(folder, cleanup)
            yield stage
        except OSError as error:
            raise ModelError(f"Cannot write into the folder {folder}: {_reason(error)}.") from error
        swaps = [_prepare(file, folder / file.name, cleanup) for file in sorted(stage.iterdir())]
        with uninterrupted():
            _commit(swaps)


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _scratch_folder(parent: Path, cleanup: ExitStack) -> Path:
    scratch = parent / f"{_PREFIX}{secrets.token_hex(8)}"
    scratch.mkdir(_SCRATCH_MODE)
    cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
    return scratch


def _reason(error: OSError) -> str:
    if isinstance(error, FileExistsError):
        return "it is a file"
    return error.strerror or str(error)


def _prepare(file: Path, shown: Path, cleanup: ExitStack) -> _Swap:
    """Put a new file beside its target, since a move is atomic only within one file system."""
    target = Path(os.path.realpath(shown))
    if os.path.lexists(target) and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise ModelError(f"Cannot write {shown}: it is {kind}.")
    try:
        with uninterrupted():
            scratch = _scratch_folder(target.parent, cleanup)
        new = Path(shutil.move(file, scratch / "new"))
        with new.open("rb+") as stream:
            os.fsync(stream.fileno())
        if not target.exists():
            return _Swap(shown, target, new, None)
        _copy_permissions(target, new)
        try:
            os.link(target, scratch / "old")
        except OSError:  # some file systems have no hard links
            shutil.copy2(target, scratch / "old")
        return _Swap(shown, target, new, scratch / "old")
    except OSError as error:
        raise ModelError(f"Cannot write {shown}: {_reason(error)}. No file was changed.") from error


def _copy_permissions(source: Path, target: Path) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):  # only some users may give a file away
            os.chown(target, source.stat().st_uid, source.stat().st_gid)
    with suppress(OSError):  # some file systems have no modes
        shutil.copymode(source, target)


def _commit(swaps: list[_Swap]) -> None:
    """Move every new file into place. If one move fails, undo those before it."""
    for done, swap in enumerate(swaps):
        try:
            swap.new.replace(swap.target)
        except OSError as error:
            raise ModelError(
                f"Cannot replace {swap.shown}: {_reason(error)}. If another program has it open, "
                f"close it there. {_roll_back(swaps[:done])}"
            ) from error


def _roll_back(swaps: list[_Swap]) -> str:
    """Put the old files back, and return a sentence on how that went."""
    stuck = []
    for swap in reversed(swaps):
        try:
            swap.undo()
        except OSError:
            stuck.append(str(swap.shown))
    if stuck:
        return f"These files are new, and could not be put back: {', '.join(stuck)}."
    return "No file was changed."
