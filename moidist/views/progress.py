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
from moidist.support.wording import duration, percent

QUIET_SECONDS = 2.0  # nobody wonders yet whether a call hangs
RECENT_LEVELS = 5  # from which the growth of the cover is estimated
FASTEST_GROWTH = 1.6  # of the boxes, from level to level; a faster one does not last
MOST_GROWING_LEVELS = 200  # that the estimate of the time left compounds, so that it stays finite


class Progress:
    """What a run tells the user as it goes. This base class shows nothing."""

    last_level: int | None = None  # None for a method that goes by rounds instead

    def resumed(self, history: Sequence[Level]) -> None:
        """Say that the run goes on from the last stage of this history."""

    def evaluating(self, paid: int, left: int) -> None:
        """Show that the study has `paid` for so many evaluations, and awaits so many more."""

    def show(self, text: str) -> None:
        """Print a line that stays."""

    def done(self, history: Sequence[Level]) -> None:
        """Report the last stage of this history, which was just committed."""


class Lines(Progress):
    """One plain line for each stage, as a log or a notebook needs it."""

    def resumed(self, history: Sequence[Level]) -> None:
        by_rounds = self.last_level is None
        self.show("resuming" if by_rounds else f"resuming after level {history[-1].level}")

    def done(self, history: Sequence[Level]) -> None:
        """Show a line for the stage that has just been committed."""
        line = history[-1]
        evaluations = f"{line.evaluations:,} evaluations"
        if line.radius is not None:
            self.show("  ".join([evaluations, *_tube_figures(line, line.radius)]))
            return
        if self.last_level is None:
            self.show(f"{evaluations}  {100 * line.volume:.3g}% of the domain left")
            return
        if not line.level:  # the study begins again
            return
        parts = [f"level {line.level}/{self.last_level}", f"{line.boxes:,} boxes", evaluations]
        if line.full_solves:
            parts.append(f"{line.full_solves:,} full solves")
        if line.unresolved:
            parts.append(f"{line.unresolved:,} unresolved")
        # Until boxes are dropped, the levels say nothing about those to come.
        if line.level < self.last_level and line.volume < 1:
            parts.append(f"about {duration(time_left(history, self.last_level))} left")
        self.show("  ".join(parts))

    def show(self, text: str) -> None:
        with suppress(OSError):  # a terminal that is gone must not end the run
            print(printable(text), file=sys.stderr, flush=True)


class Live(Lines):
    """The same lines on a terminal, and below them a bar for the stage under way."""

    def __init__(self, bar: Any) -> None:
        """`bar` is a running `rich.progress.Progress`."""
        self._bar = bar
        self._task = bar.add_task("starting", total=None)
        self._begin_level(1, paid=0)

    def resumed(self, history: Sequence[Level]) -> None:
        super().resumed(history)
        self._begin_level(history[-1].level + 1, history[-1].evaluations)

    def done(self, history: Sequence[Level]) -> None:
        super().done(history)
        self._begin_level(history[-1].level + 1, history[-1].evaluations)

    def evaluating(self, paid: int, left: int) -> None:
        if self.last_level is None:
            self._bar.update(self._task, description=f"{paid:,} evaluations, {left:,} under way")
            return
        done = paid - self._paid_before_level
        text = f"level {self._level}/{self.last_level}  {paid:,} evaluations"
        if done:
            seconds_each = (time.monotonic() - self._level_began) / done
            text += f"  {duration(left * seconds_each)} left in this level"
        self._bar.update(self._task, description=text, completed=done, total=done + left)

    def show(self, text: str) -> None:
        with suppress(OSError):
            self._bar.console.print(printable(text))

    def _begin_level(self, level: int, paid: int) -> None:
        self._level = level
        self._paid_before_level = paid
        self._level_began = time.monotonic()


def _tube_figures(line: Level, radius: float) -> Iterator[str]:
    """Yield what tells how far a trace has come."""
    if line.full_solves:
        yield f"{line.full_solves:,} full solves"
    # Until the curvature is known, the estimate can be many times the domain's size.
    yield f"tube radius {percent(radius)}" if radius <= 1 else "tube radius over 100%"
    if line.remaining_gain is not None:
        yield f"{percent(line.remaining_gain)} of the front may be missing"


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _is_shown(wanted: bool | None) -> bool:
    """Tell whether to show progress. Unless the user has said, that is so where someone watches."""
    if wanted is None:
        return _is_terminal() or in_notebook()
    return wanted


@contextmanager
def progress_for(wanted: bool | None) -> Iterator[Progress]:
    """Provide the kind of progress that suits standard error, and the user's `progress` option."""
    if not _is_shown(wanted):
        yield Progress()
    elif not _is_terminal():
        yield Lines()
    else:
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(20), progress.TextColumn("{task.description}")
        # What the model writes to standard error passes through it.
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        with progress.Progress(
            *columns, console=console, transient=True, redirect_stdout=False
        ) as bar:
            yield Live(bar)


@contextmanager
def activity(wanted: bool | None, text: str) -> Iterator[None]:
    """Once the block has taken a while, say what it does: on a terminal with a running clock."""
    if not _is_shown(wanted):
        yield
        return
    began = time.monotonic()
    ended = threading.Event()

    def report() -> None:
        if ended.wait(QUIET_SECONDS):
            return
        if not _is_terminal():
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
    """Estimate the seconds until the last level, if the boxes and their time grow as of late."""
    recent = history[-RECENT_LEVELS:]
    live_boxes = [max(line.boxes - line.frozen, 1) for line in recent]
    growth = (live_boxes[-1] / live_boxes[0]) ** (1 / max(len(recent) - 1, 1))
    growth = min(growth, FASTEST_GROWTH)
    # The mean of two stands for half a level ago.
    mean_of_two = sum(line.seconds for line in recent[-2:]) / 2
    seconds = min(recent[-1].seconds, mean_of_two)
    levels_ahead = range(1, last_level - recent[-1].level + 1)
    return seconds * sum(growth ** min(ahead + 0.5, MOST_GROWING_LEVELS) for ahead in levels_ahead)
