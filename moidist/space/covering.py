"""What the store and the views need of a cover, whatever its shape."""

from abc import ABC, abstractmethod

from .columns import Array, Columns
from .domain import Domain


class Covering(Columns, ABC):
    """Boxes that hold the Pareto set, one to a row: the cells of a `Cover`, or a `Tube`'s stretches."""

    level: Array  # how often each box, or the stretch in it, has been bisected

    @property
    @abstractmethod
    def frozen(self) -> Array:
        """Which boxes the error bounds cannot resolve."""

    @property
    @abstractmethod
    def unresolved(self) -> Array:
        """Which boxes stay because the model failed in them."""

    @abstractmethod
    def volume(self, domain: Domain) -> float:
        """Return the boxes' share of the domain, or a bound on it if they overlap."""

    @abstractmethod
    def volumes(self, domain: Domain) -> Array:
        """Return each box's share of the domain."""

    @abstractmethod
    def corner(self, domain: Domain, side: int) -> Array:
        """Return the lower (side 0) or upper (side 1) corners in the user's units."""

    @abstractmethod
    def contains(self, domain: Domain, x: Array) -> Array:
        """Return which points, in the user's units, lie in a box. Boxes are closed."""
