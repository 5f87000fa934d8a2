"""Writing a file, or several together, so that all is either whole or untouched."""

import os
import secrets
import shutil
import signal
import stat
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from types import FrameType

from mesa_sir.errors import InputError

# What Ctrl-C, SIGTERM and a closed terminal do while files are being written.

_ENDING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def _handling(
    signals: Iterable[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    with ExitStack() as restore:
        # Python allows handlers in the main thread alone, and interrupts no other.
        if threading.current_thread() is threading.main_thread():
            for number in signals:
                previous = signal.signal(number, handler)
                restore.callback(signal.signal, number, previous)
        yield


@contextmanager
def exiting_cleanly() -> Iterator[None]:
    """Turn a signal that would kill the process into `SystemExit`, so that clean-up runs."""

    def leave(number: int, frame: FrameType | None) -> None:
        raise SystemExit(128 + number)  # the status that a shell reports for this signal

    deadly = [each for each in _ENDING if signal.getsignal(each) == signal.SIG_DFL]
    with _handling(deadly, leave):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that end a process until the block is over."""
    held: list[int] = []
    try:
        with _handling(_ENDING, lambda number, frame: held.append(number)):
            yield
    finally:
        for number in held:
            signal.raise_signal(number)


PathLike = str | os.PathLike[str]

TABLES = (".csv", ".parquet")
FIGURES = (".png", ".pdf", ".svg")
MOVIES = (".gif", ".mp4", ".html")
_IN_USE = "it is open in another program, such as Excel"


@dataclass(frozen=True)
class Output:
    """A file that is written to `draft`, which then takes the place of `target`."""

    path: Path
    """The name that the caller gave."""
    target: Path
    """Where that name leads, through any symbolic links."""
    draft: Path
    existed: bool


@dataclass
class Written:
    """What an `all_or_nothing` block wrote."""

    outputs: list[Output] = field(default_factory=list)
    in_use: PermissionError | None = None
    """The error to raise if another program held a file, so that all got other names."""


_waiting: ContextVar[list[Output] | None] = ContextVar("waiting", default=None)
"""The outputs of the `all_or_nothing` block that is running."""


def target_of(path: PathLike) -> Path:
    """The absolute path with every symbolic link followed. The file need not exist."""
    return Path(os.path.realpath(path))


def check_writable(path: PathLike, suffixes: tuple[str, ...] = ()) -> Path:
    """Refuse, before any work is done, a path that could not be written afterwards."""
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: the name must end in {' or '.join(suffixes)}")
    target = target_of(path)
    if obstacle := _obstacle_at(target) or _obstacle_above(target):
        raise InputError(f"cannot write {path}: {obstacle}")
    return path


def _obstacle_at(target: Path) -> str | None:
    try:
        mode = target.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        return f"{(error.strerror or 'unknown cause').lower()}; choose another name"
    if stat.S_ISDIR(mode):
        return "it is a folder; choose another name"
    if not stat.S_ISREG(mode):
        return "it is a device or a pipe, not a file; choose another name"
    # The mode counts too, because the system lets root write to anything.
    anyone_may_write = mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    if not anyone_may_write or not os.access(target, os.W_OK):
        return "it is read-only; make it writable or choose another name"
    try:
        target.open("r+b").close()
    except PermissionError:  # Windows lets a program keep a file to itself.
        return f"{_IN_USE}; close it there, or choose another name"
    return None


def _obstacle_above(target: Path) -> str | None:
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        return f"{folder} is not a folder; choose another name"
    if not os.access(folder, os.W_OK):
        return f"no permission to write in {folder}; choose another folder"
    return None


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which replaces `path` if the block succeeds.

    A symbolic link is written through, and a file that is replaced keeps its mode. Another hard
    link to that file keeps the old contents.
    Inside `all_or_nothing`, the replacement waits for the end of that block.
    """
    path = check_writable(path)
    target = target_of(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(4)}.draft{path.suffix}")
    output = Output(path, target, draft, existed=target.exists())
    try:
        if output.existed:
            draft.touch(mode=0o600)  # the file that it replaces may be private
        yield draft
        _finish(output)
        if (waiting := _waiting.get()) is not None:
            waiting.append(output)
        elif in_use := _replace_all([output]):
            raise in_use
    except BaseException as error:
        draft.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(draft)):
            error.filename = str(path)
        raise


def _finish(output: Output) -> None:
    """Put the draft on the disk, with the owner and mode of the file that it replaces."""
    with output.draft.open("rb+") as file:
        os.fsync(file.fileno())
    if not output.target.exists():
        return
    old = output.target.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):  # only a member may choose a group, and only root an owner
            os.chown(output.draft, -1, old.st_gid)
            os.chown(output.draft, old.st_uid, -1)
    with suppress(PermissionError):  # some file systems have no modes
        output.draft.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def all_or_nothing() -> Iterator[Written]:
    """Make the files that the block writes through `atomic_path` appear together at its end.

    After an error, Ctrl-C or SIGTERM they are all old or all new.

    Yields:
        The outputs, which grow as the block writes them. The caller must raise their `in_use`.
    """
    written = Written()
    outputs = written.outputs
    with exiting_cleanly():
        token = _waiting.set(outputs)
        try:
            yield written
            with uninterrupted():
                written.in_use = _replace_all(outputs)
        finally:
            _waiting.reset(token)
            for output in outputs:
                output.draft.unlink(missing_ok=True)


def _replace_all(outputs: Sequence[Output]) -> PermissionError | None:
    """Move each draft into place. If one cannot be moved, put the old files back.

    If that is because a file is in use, the drafts are kept under new names, as the result says.
    """
    # The last needs no backup, since nothing can fail after it.
    backups = {each: Path(f"{each.draft}.old") for each in outputs[:-1] if each.target.exists()}
    replaced: list[Output] = []
    try:
        for current, backup in backups.items():
            _back_up(current.target, backup)
        for current in outputs:
            current.draft.replace(current.target)
            replaced.append(current)
    except OSError as error:
        for output in replaced:
            output.target.replace(output.draft)
            if output in backups:
                backups[output].replace(output.target)
        _remove(*backups.values())  # not reached while a backup is an old file's only copy
        if not isinstance(error, PermissionError):
            raise OSError(error.errno, error.strerror, str(current.path)) from error
        names = ", ".join(_keep_draft(output).name for output in outputs)
        return PermissionError(
            f"cannot write {current.path}: {_IN_USE}; the results were saved as {names} instead, "
            "so close it there and rename them"
        )
    _remove(*backups.values())
    return None


def _keep_draft(output: Output) -> Path:
    stems = (f"{output.target.stem}.new{number if number > 1 else ''}" for number in count(1))
    free = next(path for path in map(output.target.with_stem, stems) if not os.path.lexists(path))
    return output.draft.replace(free)


def _back_up(file: Path, backup: Path) -> None:
    try:
        os.link(file, backup)
    except OSError:  # some file systems have no hard links
        shutil.copy2(file, backup)


def _remove(*files: Path) -> None:
    for file in files:
        with suppress(OSError):  # On Windows, a link to a file that is in use is in use too.
            file.unlink()
