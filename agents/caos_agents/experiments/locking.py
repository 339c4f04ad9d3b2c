"""One writer at a time for a folder, on file systems with locks and without."""

import os
import secrets
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from caos_agents.files import shown
from caos_env import CaosError

#: A lease that hasn't been renewed for this many seconds is a dead writer's.
LEASE_SECONDS = 60
_MOMENT_SECONDS = 1


@contextmanager
def sole_writer(folder: Path, *, wait: bool) -> Iterator[None]:
    """Keep other writers out. If one is at work, wait for it, or else refuse."""
    try:
        lock = FileLock(folder / ".lock") if _has_locks(folder) else _Lease(folder)
        try:
            lock.acquire(timeout=_MOMENT_SECONDS)
        except Timeout:
            busy = f"another run is writing to {shown(folder)}"
            if not wait:
                raise CaosError(f"{busy}; wait, or choose another folder") from None
            print(f"caos: {busy}; waiting for it", file=sys.stderr)
            lock.acquire(timeout=-1)
    except OSError as error:
        raise CaosError(f"can't write to {shown(folder)}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """NFS, Lustre and Cray's DVS may be mounted without `flock`. Each has its own error for it."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


class _Lease:
    """Each writer makes a file of its own, and goes ahead if it then sees no other that is alive.

    filelock's `SoftFileLock` outlives a job that is killed, if the next one runs on another node.
    """

    def __init__(self, folder: Path) -> None:
        self._host = socket.gethostname()
        self._file = folder / f".writer+{self._host}+{os.getpid()}+{secrets.token_hex(4)}"
        self._released = threading.Event()

    def acquire(self, timeout: float) -> None:
        """As `FileLock.acquire`: a negative `timeout` has no end."""
        started = time.monotonic()
        while not self._claim():
            if 0 <= timeout < time.monotonic() - started:
                raise Timeout(str(self._file))
            time.sleep(secrets.randbelow(200) / 1000)  # Two who came together must part.
        threading.Thread(target=self._renew, daemon=True).start()

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            self._file.unlink()

    def _claim(self) -> bool:
        self._file.touch()
        now = self._file.stat().st_mtime  # By the file server's clock, as the others' times are.
        others = set(self._file.parent.glob(".writer+*+*+*")) - {self._file}
        if busy := any(self._stands(other, now) for other in others):
            self._file.unlink()
        return not busy

    def _stands(self, other: Path, now: float) -> bool:
        """Whether that lease is alive. A dead one is removed."""
        host, process, _ = other.name.removeprefix(".writer+").rsplit("+", 2)
        ended = host == self._host and not (process.isdecimal() and psutil.pid_exists(int(process)))
        # Opening it makes NFS ask the server, and not its cache.
        with suppress(FileNotFoundError), other.open("rb") as file:
            if not ended and now - os.fstat(file.fileno()).st_mtime < LEASE_SECONDS:
                return True
            other.unlink()
        return False

    def _renew(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 12):
            with suppress(OSError):
                os.utime(self._file)
