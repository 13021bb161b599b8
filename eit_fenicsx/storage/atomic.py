"""Writes that either complete or leave the earlier file as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.ledger import note_output

type PathLike = str | os.PathLike[str]

# Scratch files and folders that exist now. A process that must end at once removes them first.
unfinished: set[Path] = set()


def check_writable(path: PathLike, *, folder: bool = False) -> None:
    """Refuse an impossible output path before any time is spent on its content.

    Within a command, that includes a file which the command reads (see `ledger`).
    """
    target = Path(path).absolute()
    try:
        real = target.resolve()
        existing = next(p for p in (target, *target.parents) if p.exists())
    except OSError as error:
        raise refusal(path, error) from error
    except RuntimeError as error:
        raise InputError(f"Cannot write {path}: it links to itself. Remove the link.") from error
    if existing == target and not folder:
        if not target.is_file():
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise InputError(f"Cannot write {path}: it is {kind}. Give a file name.")
        existing = target.parent
    if not existing.is_dir():
        raise InputError(f"Cannot write {path}: {existing} is not a folder. Choose another path.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: {existing} is read-only. Choose another folder.")
    if not folder and real not in unfinished:
        note_output(Path(path))


@contextmanager
def replacing(path: PathLike, folder: Path | None = None) -> Iterator[Path]:
    """Write one of the user's outputs as `staging` does, and turn a failure into a message."""
    check_writable(path)
    try:
        with staging(Path(path).resolve(), folder) as scratch:
            yield scratch
    except OSError as error:
        raise refusal(path, error) from error


@contextmanager
def staging(target: Path, folder: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `target` if the block succeeds.

    It lies beside `target`, or in `folder`, which must be on the same file system.
    """
    scratch = (folder or target.parent) / f".{secrets.token_hex(6)}.part{target.suffix}"
    unfinished.add(scratch)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()
        unfinished.discard(scratch)


def remove_unfinished() -> None:
    """Remove the scratch files and folders of all work that is under way."""
    for path in list(unfinished):
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            path.unlink()


def refusal(path: PathLike, error: OSError) -> InputError:
    """Make the error for a path that the system has refused to write."""
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Free some space or choose another path."
    )
