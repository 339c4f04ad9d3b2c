"""Reads and writes users' files, so that a failure is one clear error and loses nothing."""

import errno
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from caos_env.support.errors import CaosError, TooLargeError

PathLike = str | os.PathLike[str]

#: On Windows a file can't be replaced while a reader has it open. These are the seconds to wait.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)


def visible(text: str) -> str:
    """`text` with each control character written as its escape."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shown(path: PathLike) -> str:
    """A path as a message shows it, with control characters escaped."""
    text = os.fspath(path)
    return text if text and text.isprintable() else repr(text)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The contents of a file or a pipe. More than `limit` bytes are refused."""
    with _explained("read", path), Path(path).open("rb") as file:
        # A pipe has no size, so it is read up to the limit.
        too_large = os.fstat(file.fileno()).st_size > limit
        data = b"" if too_large else file.read(limit + 1)
    if too_large or len(data) > limit:
        raise TooLargeError(f"{shown(path)}: the file is over the limit of {limit:,} bytes")
    return data


def make_folder(path: PathLike) -> Path:
    """Create a folder and its parents, unless it is there already."""
    with _explained("create the folder", path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


def check_writable(folder: PathLike) -> None:
    """Refuse a folder in which no file can be made."""
    with _explained("write to", folder):
        tempfile.TemporaryFile(dir=folder).close()


def write_atomically(path: PathLike, data: bytes | str) -> None:
    """Write all of `data`, or leave the file as it was. Text is UTF-8. The folder must exist."""
    with _explained("write", path):
        content = data.encode() if isinstance(data, str) else data
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(content)  # A pipe or a device must not be replaced by a file.
        else:
            _replace(Path(os.path.realpath(path)), content)


def _replace(target: Path, content: bytes) -> None:
    if not target.parent.exists():
        raise OSError(f"there is no folder {shown(target.parent)}")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("the file is read-only")
    draft = target.with_name(f".caos-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            _sync(file.fileno())
        for pause in _PAUSES:
            with suppress(PermissionError):
                draft.replace(target)
                return
            time.sleep(pause)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # Some mounts have none.
            raise


@contextmanager
def _explained(action: str, path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise CaosError(f"can't {action} {shown(path)}: {cause[:1].lower()}{cause[1:]}") from error
