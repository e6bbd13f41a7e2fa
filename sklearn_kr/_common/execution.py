"""How a public call is run: on how many workers, and whether it shows its progress.

These settings are not part of the problem, so they are not passed down with it. A
public function or method opens `executing`, and the code below asks for the settings
when it needs them. A worker starts from the default settings, so it shows no progress.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from .arguments import check_n_jobs, check_verbose


@dataclass
class _Execution:
    n_jobs: int | None = None
    verbose: int = 0
    has_bar: bool = False
    held: dict[Any, Any] | None = None


_current: ContextVar[_Execution | None] = ContextVar("execution", default=None)


def _settings() -> _Execution:
    return _current.get() or _Execution()


def current_n_jobs() -> int | None:
    """Return the `n_jobs` of the public call that is running."""
    return _settings().n_jobs


@contextmanager
def executing(n_jobs: Any = None, verbose: Any = 0) -> Iterator[None]:
    """Check these settings, and use them within the block.

    Do not open this in a generator, whose settings would leak to its caller.
    """
    outer = _settings().held
    held = {} if outer is None else outer
    settings = _Execution(check_n_jobs(n_jobs), check_verbose(verbose), held=held)
    token = _current.set(settings)
    try:
        yield
    finally:
        _current.reset(token)
        if outer is None:
            for resource in held.values():
                resource.close()


@contextmanager
def held_by_call(key: Any, make: Callable[[], Any]) -> Iterator[Any]:
    """Give a resource that is made once, and closed when the public call ends."""
    if (held := _settings().held) is None:
        with closing(make()) as resource:
            yield resource
        return
    if key not in held:
        held[key] = make()
    yield held[key]


def inner_bars(are_shown: bool) -> Any:
    """Return a context that hides progress bars unless `are_shown`.

    If they are shown, a verbose call may open a second bar inside its first.
    """
    return executing(_settings().n_jobs, _settings().verbose and are_shown)


class _NoBar:
    """A stand-in for a hidden bar. Even a disabled tqdm takes a lock and a thread."""

    def update(self, n: float = 1) -> None:
        """Do nothing."""

    def set_postfix(self, **figures: Any) -> None:
        """Do nothing."""


@contextmanager
def progress_bar(description: str, total: int | None, unit: str) -> Iterator[Any]:
    """Give a tqdm bar, which is shown if the call is verbose and has no other open."""
    settings = _settings()
    if settings.has_bar or not settings.verbose:
        yield _NoBar()
        return
    from tqdm.auto import tqdm

    settings.has_bar = True
    try:
        with tqdm(desc=description, total=total, unit=unit) as bar:
            yield bar
    finally:
        settings.has_bar = False
