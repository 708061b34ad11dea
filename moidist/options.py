"""The arguments of `solve`, checked before any work begins."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import amounts, flag, seconds, whole
from .boxes.domain import Domain
from .boxes.lattice import MAX_DEPTH
from .cluster import Cluster
from .errors import InputError, suggestion

METHODS = ("auto", "gradient", "sampling", "hybrid")
SUFFICIENT = ("sufficient_value_error", "sufficient_gradient_error")


@dataclass
class Options:
    """`solve` documents the fields."""

    levels: int | None
    tolerance: Any
    method: str
    recover: bool
    adaptive: bool
    store: Any
    start: Any
    client: Any
    workers: int | None
    seed: int
    progress: bool | None
    max_evaluations: int | None
    max_time: float | None
    evaluation_timeout: float | None
    retries: int
    max_boxes: int | None
    threads: int | None
    reuse: Any
    retry_failures: bool
    trust_model: bool
    max_full_solves: int | None
    full_solves_at_once: int
    sufficient_value_error: Any
    sufficient_gradient_error: Any

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method {self.method!r}. {suggestion(self.method, METHODS)}")
        for name in ("recover", "adaptive", "retry_failures", "trust_model"):
            setattr(self, name, flag(name, getattr(self, name)))
        self.seed, self.retries = whole("seed", self.seed), whole("retries", self.retries)
        optional = {"levels": 0, "workers": 1, "max_evaluations": 0, "max_boxes": 1, "threads": 1}
        optional |= {"max_full_solves": 0}
        self.full_solves_at_once = whole("full_solves_at_once", self.full_solves_at_once, 1)
        for name in SUFFICIENT:
            setattr(self, name, amounts(name, getattr(self, name)))
        for name, least in optional.items():
            if getattr(self, name) is not None:
                setattr(self, name, whole(name, getattr(self, name), least))
        for name in ("max_time", "evaluation_timeout"):
            if getattr(self, name) is not None:
                setattr(self, name, seconds(name, getattr(self, name)))
        if self.progress is not None:
            self.progress = flag("progress", self.progress)
        for first, second in (("levels", "tolerance"), ("client", "workers")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"Give {first} or {second}, not both.")
        if self.workers is not None:
            self.client = Cluster(workers=self.workers)
        elif isinstance(self.client, str):
            self.client = Cluster(address=self.client)
        elif not (
            isinstance(self.client, Cluster | None) or hasattr(self.client, "scheduler_info")
        ):
            raise InputError(
                f"client must be a distributed.Client, a moidist.Cluster or an address, not {self.client!r}."
            )
        if self.store is not None:
            self.store = _path("store", self.store)
        listed = self.reuse if isinstance(self.reuse, list | tuple) else [self.reuse]
        self.reuse = [_path("reuse", source) for source in listed if source is not None]

    def last_level(self, domain: Domain) -> int:
        n = domain.n
        if self.tolerance is not None:
            levels = _levels_for(amounts("tolerance", self.tolerance), domain)
        else:
            levels = n * (6 if n <= 3 else 4) if self.levels is None else self.levels
        if levels > MAX_DEPTH * n:
            raise InputError(
                f"{levels} levels would make boxes too narrow for floating point. "
                f"With {n} free variables, ask for at most {MAX_DEPTH * n}."
            )
        return levels

    def sufficient(self, k: int) -> np.ndarray:
        """(2k) for the values, then for the gradients."""
        for name in SUFFICIENT:
            if getattr(self, name).size not in (1, k):
                raise InputError(f"{name} must be one number or {k}, one for each objective.")
        return np.concatenate([np.resize(getattr(self, name), k) for name in SUFFICIENT])

    def box_limit(self, domain: Domain) -> int:
        """By default, what a few gigabytes hold: samples and their size both grow with n."""
        return self.max_boxes or 10_000_000 // max(domain.n, 2) ** 2


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path or a URL, not {value!r}.")
    return str(os.fspath(value))


def _levels_for(tolerance: np.ndarray, domain: Domain) -> int:
    """The first level at which no box is wider than the tolerance."""
    if tolerance.ndim and len(tolerance) != len(domain.names):
        raise InputError(
            f"tolerance must be one width or {len(domain.names)}, but has {len(tolerance)}."
        )
    widths = np.broadcast_to(tolerance, len(domain.names))[domain.free]
    if not widths.all():
        raise InputError("tolerance is the box width wanted, and must be positive.")
    depth = np.ceil(np.log2(domain.span / widths) - 1e-12).astype(int)
    return int(max(0, *((depth - 1) * domain.n + np.arange(1, domain.n + 1))))
