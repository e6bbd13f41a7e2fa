"""The disk cache of compiled kernels, in the folder that numba chooses.

numba's own files would not do. They notice edits to a kernel's own file only, and they
are numbered through an index that is written without a lock, so that two machines can
swap their entries. Here an entry is one file, named for all that it depends on::

    <module>.<kernel>.<fingerprint of the source>.<digest of types and machine>.nbc

It appears atomically, and starts with a checksum. Whatever cannot be read is compiled
again, and whatever cannot be written is not kept.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

from .sources import fingerprint

_CHECKSUM_BYTES = hashlib.sha256().digest_size

# Besides the source, the types and the processor, compiled code depends on these.
_TOOLCHAIN = (
    sys.implementation.cache_tag,
    getattr(sys, "abiflags", ""),
    [module.__version__ for module in (numba, llvmlite, np)],
    [str(getattr(numba.config, name)) for name in ("BOUNDSCHECK", "OPT")],
)


def _describe(kind: Any) -> Any:
    """Spell out a numba type, with the home and the fields of any named tuple."""
    members = [_describe(member) for member in getattr(kind, "types", ())]
    home = getattr(kind, "instance_class", None)
    return str(kind), str(home), getattr(kind, "fields", None), members


class KernelCache(NullCache):
    """One kernel's entries, behind the interface that numba's dispatcher calls.

    Raises `OSError` or `RuntimeError` if there is no source, or no folder to write to.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source = Path(inspect.getfile(function))
        # Taken at import, since an upgrade may replace the files while Python runs.
        self._fingerprint = fingerprint(str(self._source))
        self._format = CompileResultCacheImpl(function)

    @property
    def cache_path(self) -> str:
        """The folder of the entries, which holds those of one source folder."""
        return str(self._format.locator.get_cache_path())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the code compiled for the types `sig`, or None."""
        target_context.refresh()
        try:
            stored = self._entry(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            return None
        return self._format.rebuild(target_context, pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store the compiled code `cres`, if the disk allows."""
        if not self._format.check_cachable(cres):
            return
        payload = dumps(self._format.reduce(cres))
        entry = self._entry(sig, cres.codegen)
        draft = entry.with_suffix(f".{uuid4().hex[:8]}.nbt")
        with suppress(OSError):
            entry.parent.mkdir(parents=True, exist_ok=True)
            self._remove_outdated()
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(entry)
            finally:
                draft.unlink(missing_ok=True)

    def _entry(self, sig: Any, codegen: Any) -> Path:
        function = self._function
        arguments = [_describe(kind) for kind in getattr(sig, "args", sig)]
        key = function.__code__.co_firstlineno, arguments, codegen.magic_tuple()
        digest = hashlib.sha256(repr((key, _TOOLCHAIN)).encode())
        for cell in function.__closure__ or ():
            digest.update(dumps(cell.cell_contents))
        parts = self._source.stem, function.__name__, self._fingerprint
        return Path(self.cache_path, ".".join([*parts, digest.hexdigest()[:16], "nbc"]))

    def _remove_outdated(self) -> None:
        """Delete the entries, numba's own too, of modules that changed or are gone."""
        for entry in Path(self.cache_path).glob("*.nb[cit]"):
            module, *rest = entry.name.split(".")
            source = self._source.with_name(f"{module}.py")
            with suppress(OSError):
                if not source.exists() or fingerprint(str(source)) not in rest:
                    entry.unlink()
