"""Locks between processes, also on file systems that have none of their own."""

import errno
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

HEARTBEAT = 5.0
"""Seconds between the signs of life that the holder of a soft lock gives."""
ABANDONED = 60.0
"""Seconds of silence that free a soft lock. It allows for a busy node and for NFS's caches."""
_POLL = 0.05
_HELD = errno.EAGAIN, errno.EACCES
"""How flock says that another process has the lock. SMB gives the second."""


class Lock:
    """An exclusive lock on a file, which the death of its holder frees.

    It is ``flock`` where that works. Lustre, GPFS and NFS can be mounted without it, and there the
    lock is soft: a second file that names its holder, who keeps touching it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._marker = path.with_name(f"{path.name}.holder")
        self._descriptor: int | None = None
        self._released: threading.Event | None = None

    def acquire(self, timeout: float = 0.0) -> bool:
        """Whether the lock was won in time. An OSError means that its folder is not writable."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        deadline = time.monotonic() + timeout
        while not self._try():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL)
        return True

    def release(self) -> None:
        """Give the lock up, if it is held."""
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self._released is not None:
            self._released.set()
            with suppress(OSError):
                if self._marker.read_bytes() == _holder():
                    self._marker.unlink()
        self._descriptor = self._released = None

    def _try(self) -> bool:
        descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            os.close(descriptor)
            return getattr(error, "errno", None) not in _HELD and self._try_soft()
        self._descriptor = descriptor
        return True

    def _try_soft(self) -> bool:
        with suppress(FileNotFoundError):
            if self._is_abandoned():
                self._marker.unlink()
        try:
            with self._marker.open("xb") as file:
                file.write(_holder())
        except FileExistsError:
            return False
        self._released = threading.Event()
        threading.Thread(target=self._beat, args=(self._released,), daemon=True).start()
        return True

    def _is_abandoned(self) -> bool:
        import psutil

        host, _, pid = self._marker.read_bytes().rpartition(b" ")
        is_local = host == socket.gethostname().encode() and pid.isdigit()
        if is_local and not psutil.pid_exists(int(pid)):
            return True
        self.path.touch()  # The file server's clock, which need not agree with this machine's.
        return self.path.stat().st_mtime - self._marker.stat().st_mtime > ABANDONED

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self._marker)


def _holder() -> bytes:
    return f"{socket.gethostname()} {os.getpid()}".encode()
