"""Replacing a file so that a kill or a full disk leaves either the old one or the new."""

import errno
import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, PfcError

#: The drafts of the job that has claimed a folder start so, and the next such job clears away any that a kill left.
CLAIMED = ".draft"

_ADVICE = {
    errno.ENOSPC: "Free some space, or use another folder.",
    errno.EDQUOT: "Free some of your quota, or use another file system.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or use another file system.",
    errno.EROFS: "Use a folder that can be written.",
    **dict.fromkeys((errno.EACCES, errno.EPERM), "Check the folder's permissions, or use another."),
    **dict.fromkeys((errno.ENOENT, errno.ESTALE), "Check that the folder is still there, and mounted on every node."),
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), "Close some files, or raise the limit on open ones (ulimit -n)."),
}


def draft_for(path: Path, prefix: str = ".part") -> Path:
    """A name of its own, so that no two writers ever share a file. It keeps the extension."""
    return path.with_name(f"{prefix}-{secrets.token_hex(6)}{path.suffix}")


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a file that the user named, if it cannot be written or would replace another."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already. Replace it with --overwrite, or choose another name.")
    if not (os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)):
        raise InputError(f"Cannot write {path}: its folder is missing or read-only. Make it, or choose another.")


def sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
    finally:
        os.close(handle)


def publish(draft: Path, path: Path) -> None:
    sync(draft)
    os.replace(draft, path)
    # Some file systems cannot sync a folder.
    with suppress(OSError):
        sync(path.parent)


def failure(path: Path, error: OSError) -> PfcError:
    cause = os.strerror(error.errno) if error.errno else str(error).splitlines()[0]
    advice = _ADVICE.get(error.errno or 0, "Use a folder on another file system.")
    return PfcError(f"Cannot write {path}: {cause}. What was saved before is intact. {advice}")


def write(path: Path, fill: Callable[[Path], object], prefix: str = ".part") -> None:
    """`fill` writes to a draft, which becomes `path` if it succeeds."""
    draft = draft_for(path, prefix)
    try:
        fill(draft)
        publish(draft, path)
    except OSError as error:
        raise failure(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    write(path, lambda draft: draft.write_text(text, encoding="utf-8", newline=""))
