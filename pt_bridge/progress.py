"""A bar that shows how far long work has come, on a terminal's standard error and nowhere else."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic

_TERMINAL = threading.Lock()


@contextmanager
def progress_bar(description: str, delay: float = 0) -> Iterator[Callable[[int, int], None] | None]:
    """Gives a function of the steps done and their total; or None, with no terminal or within another bar.

    Work that ends within `delay` seconds shows nothing.
    """
    if not getattr(sys.stderr, "isatty", bool)() or not _TERMINAL.acquire(blocking=False):
        yield None
        return
    with ExitStack() as stack:
        stack.callback(_TERMINAL.release)
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        task, due = bar.add_task(description, total=None), monotonic() + delay

        def update(done: int, total: int | None) -> None:
            bar.update(task, completed=done, total=total)
            if not bar.live.is_started and monotonic() >= due:
                stack.enter_context(bar)

        update(0, None)
        yield update
