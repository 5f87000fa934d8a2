"""Writing a file, or several together, so that all is either whole or untouched."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from mesa_sir.errors import InputError
from mesa_sir.signals import exiting_cleanly, uninterrupted

PathLike = str | os.PathLike[str]

TABLES, FIGURES, MOVIES = (".csv", ".parquet"), (".png", ".pdf", ".svg"), (".gif", ".mp4")


@dataclass(frozen=True)
class Output:
    """A file that is written to `draft`, which then takes the place of `target`."""

    path: Path
    """The name that the caller gave."""
    target: Path
    """Where that name leads, through any symbolic links."""
    draft: Path
    existed: bool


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

    A symbolic link is written through, and a file that is replaced keeps its mode.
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
        if (waiting := _waiting.get()) is None:
            draft.replace(target)
        else:
            waiting.append(output)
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
def all_or_nothing() -> Iterator[Sequence[Output]]:
    """Make the files that the block writes through `atomic_path` appear together at its end.

    After an error, Ctrl-C or SIGTERM they are all old or all new.

    Yields:
        The outputs, which grow as the block writes them.
    """
    outputs: list[Output] = []
    with exiting_cleanly():
        token = _waiting.set(outputs)
        try:
            yield outputs
            with uninterrupted():
                _replace_all(outputs)
        finally:
            _waiting.reset(token)
            for output in outputs:
                output.draft.unlink(missing_ok=True)


def _replace_all(outputs: Sequence[Output]) -> None:
    """Move each draft into place. If one cannot be moved, put the old files back."""
    backups = {each: Path(f"{each.draft}.old") for each in outputs if each.target.exists()}
    replaced: list[Output] = []
    try:
        for output, backup in backups.items():
            _back_up(output.target, backup)
        for output in outputs:
            output.draft.replace(output.target)
            replaced.append(output)
    except OSError:
        for output in replaced:
            if output in backups:
                backups[output].replace(output.target)
            else:
                output.target.unlink()
        _remove(*backups.values())  # not reached while a backup is an old file's only copy
        raise
    _remove(*backups.values())


def _back_up(file: Path, backup: Path) -> None:
    try:
        os.link(file, backup)
    except OSError:  # some file systems have no hard links
        shutil.copy2(file, backup)


def _remove(*files: Path) -> None:
    for file in files:
        file.unlink(missing_ok=True)
