"""The command `python -m sklearn_kr precompile`."""

import argparse

from ._common.kernel_cache import cache_folders
from ._functions.precompile import precompile

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m sklearn_kr")
    command = parser.add_subparsers(required=True).add_parser(
        "precompile", help="compile every solver into the cache"
    )
    command.add_argument("--n-jobs", type=int, help="processes (default: all cores)")
    try:
        precompile(parser.parse_args().n_jobs)
    except (OSError, ValueError) as error:
        parser.exit(1, f"{error}\n")
    print(f"The compiled solvers are in {cache_folders()[1]}")
