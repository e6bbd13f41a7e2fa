"""A fingerprint of all the source that a module's kernels can depend on.

Compiled code holds the constants and the functions that it takes from other files. So
the fingerprint covers a module and, transitively, the package's modules that it
imports. Those imports are relative, and are found by a pattern, because parsing every
file would slow the package's import.
"""

import hashlib
import os
import re
from functools import cache

_RELATIVE_IMPORT = re.compile(r"from (\.+)([\w.]*) import (\([^)]*\)|.*)")


def _stamp(path: str) -> tuple[int, int]:
    """Return a file's time and size, so that `_read` notices when it is edited."""
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size


@cache
def _read(path: str, stamp: tuple[int, int]) -> tuple[bytes, list[str]]:
    """Return the digest of a file, and the files that it imports."""
    with open(path, "rb") as file:
        source = file.read()
    imported = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source.decode()):
        stem = os.path.normpath(os.path.join(path, *[".."] * len(dots)))
        stem = os.path.join(stem, *module.split(".")) if module else stem
        if os.path.isfile(f"{stem}.py"):
            imported.append(f"{stem}.py")
        else:
            # A name imported from a package is a module, or comes from `__init__`.
            for name in ["__init__", *re.findall(r"\w+", names)]:
                imported.append(os.path.join(stem, f"{name}.py"))
                imported.append(os.path.join(stem, name, "__init__.py"))
    return hashlib.sha256(source).digest(), list(filter(os.path.isfile, imported))


def dependencies(path: str) -> dict[str, bytes]:
    """Return the digest of this file and of each that it imports, transitively."""
    digests, unread = {}, [path]
    while unread:
        if (file := unread.pop()) not in digests:
            digests[file], imported = _read(file, _stamp(file))
            unread += imported
    return digests


@cache
def _fingerprint(path: str, stamp: tuple[int, int]) -> str:
    return hashlib.sha256(b"".join(dependencies(path).values())).hexdigest()[:16]


def fingerprint(path: str) -> str:
    """Return a name that changes whenever one of the file's `dependencies` does."""
    return _fingerprint(path, _stamp(path))
