"""Keeping the list of signatures that `precompile` reads up to date."""

import json
import sys
import tempfile
from pathlib import Path

from filelock import FileLock

FILE = Path(__file__).parents[1] / "sklearn_kr" / "_common" / "signatures.json"


def unlisted():
    """Return what this process has compiled or loaded, but `precompile` would not."""
    if "sklearn_kr._common.kernel" not in sys.modules:
        return []
    from sklearn_kr._common.kernel import KERNELS
    from sklearn_kr._common.signatures import listed, spell

    known = listed()
    used = (
        [name, list(map(spell, kinds))]
        for name, kernel in KERNELS.items()
        for kinds in getattr(kernel, "signatures", ())
    )
    return [own for own in used if own not in known]


def record(signatures):
    with FileLock(Path(tempfile.gettempdir(), "sklearn-kr-signatures.lock"), 60):
        lines = sorted(set(map(json.dumps, json.loads(FILE.read_text()) + signatures)))
        FILE.write_text("[\n" + ",\n".join(lines) + "\n]\n")
