"""What a method and whoever runs it need of each other."""

from dataclasses import dataclass
from typing import Protocol

from moidist.space.columns import Array
from moidist.support.status import Status

from .stage import Stage


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that a method reads, with their defaults worked out."""

    method: str
    recover: bool
    adaptive: bool
    seed: int
    last_level: int
    most_boxes: int
    batch_size: int
    lag: int


@dataclass
class Wanted:
    """Points to evaluate. Those that are known cost nothing."""

    x: Array
    jacobian: Array
    awaited: Array  # the others may still be running when the method goes on


class Method(Protocol):
    stage: Stage  # the last one that was committed

    def ask(self, room: float) -> Wanted | None:
        """None when it is done. `room` is what the budget leaves. May raise `Stopped`."""

    def cover(self) -> Stage | None:
        """A new stage, if one is due. Its history lacks its own line."""

    def last_cover(self) -> Stage | None:
        """Likewise when the run ends, and there is time."""

    def keeps(self, step: int) -> bool:
        """Whether another checkpoint is still of use beside that of the newest stage."""

    def conclusion(self, stop: tuple[Status, str] | None) -> tuple[Status, str]:
        """How to report the run, which was stopped or is done."""


def default_level(n: int) -> int:
    return n * (6 if n <= 3 else 4)
