"""What a k-means fit shows while it runs: its rounds, and the step that it is at."""

from collections.abc import Callable
from typing import Any

#: Is told how many more items of a step are done.
Advance = Callable[[int], object]


class FitProgress:
    """Writes beside a bar of `progress_bar`; without one it shows nothing.

    The bar counts rounds. If it `shows_solves`, each final solve gets a bar of its own.
    """

    def __init__(self, bar: Any = None, shows_solves: bool = True) -> None:
        self._bar = bar
        self.shows_solves = shows_solves and bar is not None
        self._figures: dict[str, Any] = {}

    def step(self, name: str, total: int) -> Advance:
        """Begin a step of `total` items."""
        done = 0

        def advance(n: int) -> None:
            nonlocal done
            done += n
            if self._bar is not None:
                self._bar.set_postfix(step=f"{name} {done}/{total}", **self._figures)

        advance(0)
        return advance

    def end_round(self, inertia: float) -> None:
        """Count a round of Lloyd's loop."""
        if self._bar is not None:
            self._figures = {"inertia": inertia}
            self._bar.update()


SILENT = FitProgress()
