"""Write files so that a failure or an interruption leaves what was there before."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import ModelError


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pending.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pending:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def staged(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files are moved into `folder` only if all goes well."""
    folder = Path(folder)
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".pdeblocks-", dir=folder) as name:
            yield Path(name)
            files = sorted(Path(name).iterdir())
            for file in files:
                if (folder / file.name).is_dir():
                    raise ModelError(f"Cannot write {folder / file.name}: it is a folder.")
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
            with _uninterrupted():
                for file in files:
                    file.replace(folder / file.name)
    except OSError as error:
        reason = (
            "it is a file" if isinstance(error, FileExistsError) else error.strerror or str(error)
        )
        raise ModelError(f"Cannot write into the folder {folder}: {reason}.") from error
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()  # only if it is still empty
