"""What a bug report needs to say of the installation."""

import platform
import sys
from importlib.metadata import PackageNotFoundError, version

from .._common.kernel_cache import cache_folders

_PACKAGES = (
    "numpy scipy scikit-learn joblib numba llvmlite POT highspy narwhals tqdm "
    "filelock lazy-loader charset-normalizer "
    "pandas polars pyarrow matplotlib dask distributed"
)


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def show_versions() -> None:
    """Print the system, the versions of the libraries, and the solvers' cache folder.

    Examples
    --------
    >>> from sklearn_kr import show_versions
    >>> show_versions()
            sklearn-kr: ...
          kernel cache: ...
    """
    read, written = cache_folders()
    fixed = [f"{own} (read-only)" for own in read if own != written and own.is_dir()]
    facts = {
        "sklearn-kr": sys.modules["sklearn_kr"].__version__,
        "python": " ".join(sys.version.split()),
        "executable": sys.executable,
        "machine": platform.platform(),
        **{package: _installed(package) for package in _PACKAGES.split()},
        "kernel cache": ", ".join([str(written or "no writable folder"), *fixed]),
    }
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"{name:>{width}}: {fact}")
