"""Progress on standard error: a live line on a terminal, one plain line per level elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from moidist.errors import printable
from moidist.methods.stage import Level
from moidist.support.notebook import in_notebook
from moidist.support.wording import duration

QUIET_SECONDS = 2.0  # nobody wonders yet whether a call hangs


class Progress:
    """Shows nothing."""

    def resumed(self, history: Sequence[Level]) -> None:
        pass

    def evaluating(self, paid: int, left: int) -> None:
        pass

    def show(self, text: str) -> None:
        pass

    def done(self, history: Sequence[Level]) -> None:
        pass


class Lines(Progress):
    def __init__(self, last_level: int | None) -> None:
        """None for a method that goes by rounds instead."""
        self.last_level = last_level

    def resumed(self, history: Sequence[Level]) -> None:
        by_rounds = self.last_level is None
        self.show("resuming" if by_rounds else f"resuming after level {history[-1].level}")

    def done(self, history: Sequence[Level]) -> None:
        line = history[-1]
        if self.last_level is None:
            self.show(
                f"{line.evaluations:,} evaluations  {100 * line.volume:.3g}% of the domain left"
            )
            return
        if not line.level:  # the study begins again
            return
        text = f"level {line.level}/{self.last_level}  {line.boxes:,} boxes  {line.evaluations:,} evaluations"
        if line.full_solves:
            text += f"  {line.full_solves:,} full solves"
        if line.unresolved:
            text += f"  {line.unresolved:,} unresolved"
        # Until boxes are dropped, the levels say nothing about those to come.
        if line.level < self.last_level and line.volume < 1:
            text += f"  about {duration(time_left(history, self.last_level))} left"
        self.show(text)

    def show(self, text: str) -> None:
        with suppress(OSError):  # a terminal that is gone must not end the run
            print(printable(text), file=sys.stderr, flush=True)


class Live(Lines):
    def __init__(self, last_level: int | None, bar: Any) -> None:
        super().__init__(last_level)
        self._bar, self._task = bar, bar.add_task("starting", total=None)
        self._level, self._first, self._began = 1, 0, time.monotonic()

    def resumed(self, history: Sequence[Level]) -> None:
        super().resumed(history)
        self._enter(history[-1])

    def done(self, history: Sequence[Level]) -> None:
        super().done(history)
        self._enter(history[-1])

    def evaluating(self, paid: int, left: int) -> None:
        if self.last_level is None:
            self._bar.update(self._task, description=f"{paid:,} evaluations, {left:,} under way")
            return
        done = paid - self._first
        text = f"level {self._level}/{self.last_level}  {paid:,} evaluations"
        if done:
            text += (
                f"  {duration(left * (time.monotonic() - self._began) / done)} left in this level"
            )
        self._bar.update(self._task, description=text, completed=done, total=done + left)

    def show(self, text: str) -> None:
        with suppress(OSError):
            self._bar.console.print(printable(text))

    def _enter(self, line: Level) -> None:
        self._level, self._first, self._began = line.level + 1, line.evaluations, time.monotonic()


@contextmanager
def progress_for(wanted: bool | None, last_level: int | None) -> Iterator[Progress]:
    watched = sys.stderr is not None and sys.stderr.isatty()
    if wanted is False or not (wanted or watched or in_notebook()):
        yield Progress()
    elif not watched:
        yield Lines(last_level)
    else:
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(20), progress.TextColumn("{task.description}")
        # What the model writes to standard error passes through it.
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        with progress.Progress(
            *columns, console=console, transient=True, redirect_stdout=False
        ) as bar:
            yield Live(last_level, bar)


@contextmanager
def activity(wanted: bool | None, text: str) -> Iterator[None]:
    """Once the block has taken a while, say what it does: on a terminal with a running clock."""
    watched = sys.stderr is not None and sys.stderr.isatty()
    if wanted is False or not (wanted or watched or in_notebook()):
        yield
        return
    began = time.monotonic()
    ended = threading.Event()

    def report() -> None:
        if ended.wait(QUIET_SECONDS):
            return
        if not watched:
            print(text, file=sys.stderr, flush=True)
            return
        from rich.console import Console

        with Console(stderr=True).status(text) as status:
            while not ended.wait(1.0):
                status.update(f"{text}, for {duration(time.monotonic() - began)}")

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        ended.set()
        reporter.join()


def time_left(history: Sequence[Level], last_level: int) -> float:
    """Supposing that the boxes, and with them the time per level, go on growing as of late."""
    recent = history[-5:]
    live = [max(line.boxes - line.frozen, 1) for line in recent]
    growth = (live[-1] / live[0]) ** (1 / max(len(recent) - 1, 1))
    growth = min(growth, 1.6)
    pace = min(recent[-1].seconds, sum(line.seconds for line in recent[-2:]) / 2)
    return pace * sum(growth ** min(i + 1.5, 200) for i in range(last_level - recent[-1].level))
