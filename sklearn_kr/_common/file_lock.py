"""A lock between processes, which the system releases if its holder dies."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

_POLL_SECONDS = 0.05


def _try_lock(descriptor: int) -> bool:
    """Take the lock if it is free. Raise `OSError` if the disk has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike `flock`, this is not handed down to a forked process.
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


class FileLock:
    """Waits for the lock at `path`, but goes on without it after `patience` seconds.

    The lock only prevents duplicate work, so a failure to lock is no error either.
    """

    def __init__(self, path: Path, patience: float) -> None:
        self._path, self._descriptor = path, -1
        deadline = time.monotonic() + patience
        try:
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            while not _try_lock(self._descriptor) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
        except OSError:
            pass
        except BaseException:
            os.close(self._descriptor)
            raise

    def release(self) -> None:
        """Release the lock, and remove its file."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            with suppress(OSError):
                self._path.unlink()
