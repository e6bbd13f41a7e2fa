"""The disk cache of compiled kernels.

numba's own files would not do. They notice edits to a kernel's own file only, and they
are numbered through an index that is written without a lock, so that two machines can
swap their entries. Here an entry is one file, named for all that it depends on::

    <module>.<kernel>.<fingerprint of the source>.<digest of types and machine>.nbc

It appears atomically, and starts with a checksum. Whatever cannot be read is compiled
again, and whatever cannot be written is not kept. A process that misses an entry locks
it while it compiles, so that others wait and load it.
"""

import hashlib
import inspect
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np

from .sources import fingerprint

# No kernel takes this many seconds to compile, unless its process has been stopped.
_PATIENCE = 180

_CHECKSUM_BYTES = hashlib.sha256().digest_size

# Besides the source, the types and the processor, compiled code depends on these.
_TOOLCHAIN = (
    sys.implementation.cache_tag,
    getattr(sys, "abiflags", ""),
    [module.__version__ for module in (numba, llvmlite, np)],
    [str(getattr(numba.config, name, "")) for name in ("BOUNDSCHECK", "OPT")],
)


def _describe(kind: Any) -> Any:
    """Describe a numba type, for the name of a cache entry.

    Unlike `signatures.spell`, this lists the fields of a named tuple: compiled code
    depends on their order, and the tuple's module may be outside the fingerprint.
    """
    members = [_describe(member) for member in getattr(kind, "types", ())]
    home = getattr(kind, "instance_class", None)
    return str(kind), str(home), getattr(kind, "fields", None), members


def _is_writable(folder: Path) -> bool:
    """Make a folder if need be, and tell whether a file can be written there.

    Only trying tells: on Windows, `os.access` calls every folder writable.
    """
    trial = folder / f"{uuid4().hex}.trial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        trial.touch()
        trial.unlink()
    except OSError:
        return False
    return True


def _user_folder() -> Path:
    """Return the folder that the system has for a user's caches."""
    home = Path(os.path.expanduser("~"))
    if sys.platform == "darwin":
        return home / "Library" / "Caches"
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or home / ".cache")


@cache
def cache_folders() -> tuple[list[Path], Path | None]:
    """Return the folders that are read, and the one that is written to, if any.

    The candidates are `NUMBA_CACHE_DIR`, the package's own `__pycache__`, and the
    user's cache folder. The first writable one is read and written. Those that are
    read-only are read too.
    """
    package = Path(__file__).absolute().parents[1]
    own = f"{package.name}-{hashlib.sha256(os.fsencode(package)).hexdigest()[:12]}"
    folders = [package / "__pycache__" / "kernels", _user_folder() / own]
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        folders.insert(0, Path(chosen, own))
    folders = [own.absolute() for own in folders]
    written = next(filter(_is_writable, folders), None)
    others = [own for own in folders if own != written and os.path.isdir(own)]
    fixed = [own for own in others if not _is_writable(own)]
    return [written, *fixed] if written else fixed, written


class KernelCache:
    """The cached entries of one kernel.

    Raises `OSError` if the kernel's source is not a file, as after an import from a
    zip.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._module = function.__module__.partition(".")[2].replace(".", "-")
        # Taken at import, since an upgrade may replace the files while Python runs.
        self._fingerprint = fingerprint(inspect.getfile(function))
        self._locks: dict[int, Any] = {}  # by thread

    def load(self, kinds: Any, machine: Any) -> bytes | None:
        """Return the code for these types, or None.

        On a miss, the entry stays locked until `unlock`, so that only the caller
        compiles.
        """
        name, folder = self._entry(kinds, machine), cache_folders()[1]
        if (stored := self._read(name)) is None and folder is not None:
            self._lock((folder / name).with_suffix(".nbl"))
            stored = self._read(name)
        return stored

    def _lock(self, path: Path) -> None:
        """Wait for a lock. It only prevents duplicate work, so failing is no error."""
        from filelock import FileLock

        self.unlock()
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = FileLock(path, timeout=_PATIENCE)
            lock.acquire()
            self._locks[threading.get_ident()] = lock

    def unlock(self) -> None:
        """Let other processes go on, once this thread has compiled or has failed."""
        if lock := self._locks.pop(threading.get_ident(), None):
            with suppress(OSError):
                lock.release()
                os.unlink(lock.lock_file)

    def save(self, kinds: Any, machine: Any, code: bytes) -> None:
        """Store the code for these types, if the disk allows."""
        if (folder := cache_folders()[1]) is None:
            return
        entry = folder / self._entry(kinds, machine)
        draft = entry.with_suffix(f".{uuid4().hex[:8]}.nbt")
        with suppress(OSError):
            _remove_outdated(folder)
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(entry)
            finally:
                draft.unlink(missing_ok=True)

    def _read(self, name: str) -> bytes | None:
        for folder in cache_folders()[0]:
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():
                    return code
        return None

    def _entry(self, kinds: Any, machine: Any) -> str:
        key = [_describe(kind) for kind in kinds], machine, _TOOLCHAIN
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        parts = self._module, self._function.__name__, self._fingerprint
        return ".".join([*parts, digest, "nbc"])


def _remove_outdated(folder: Path) -> None:
    """Delete the entries of modules that have changed or are gone."""
    for entry in folder.glob("*.nb[clt]"):
        module, *rest = entry.name.split(".")
        source = Path(__file__).parents[1].joinpath(*f"{module}.py".split("-"))
        with suppress(OSError):
            if not source.exists() or fingerprint(str(source)) not in rest:
                entry.unlink()
