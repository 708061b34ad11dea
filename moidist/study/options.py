"""The arguments of `solve`, checked before any work begins."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from moidist.clusters.settings import Cluster
from moidist.errors import InputError, suggestion
from moidist.methods.auto.method import first_level
from moidist.methods.method import Method, Settings, default_level
from moidist.methods.registry import METHODS
from moidist.space.domain import Domain
from moidist.space.lattice import MAX_DEPTH
from moidist.support.arguments import (
    amount,
    amounts,
    flag,
    path,
    positive,
    sane,
    seconds,
    share,
    whole,
)
from moidist.table.sources import is_in_memory

from .snapshot import Snapshot

SUFFICIENT = ("sufficient_value_error", "sufficient_gradient_error")
# Larger batches are asked for on a cluster, where waiting for the slowest of each costs most.
LARGEST_PLAIN_BATCH = 8
CLUSTER_LAG = 4


def _checked(check: Callable[[str, Any], Any], optional: bool = False) -> dict[str, Any]:
    """Return the metadata of a field that becomes `check(name, value)`. An optional one may be None."""
    return {"check": check, "optional": optional}


def _method_name(name: str, value: Any) -> str:
    """Check that an argument names one of the methods, and return it."""
    if not isinstance(sane(name, value), str):
        raise InputError(f'{name} must be one name in quotes, such as "gp", not {value!r}.')
    if value not in METHODS:
        raise InputError(f"Unknown method {value!r}. {suggestion(value, METHODS)}")
    return str(value)


@dataclass(kw_only=True)
class Options:
    """The keywords of `solve` once they are checked. Their defaults and meanings are given there."""

    levels: int | None = field(metadata=_checked(whole, optional=True))
    tolerance: Any  # checked against the domain, in `settings`
    # None until `settle_method` has chosen
    method: str | None = field(metadata=_checked(_method_name, optional=True))
    recover: bool = field(metadata=_checked(flag))
    adaptive: bool = field(metadata=_checked(flag))
    store: Any = field(metadata=_checked(path, optional=True))
    start: Snapshot | None
    client: Any  # becomes a `Cluster`, the user's own Dask client, or None
    workers: int | None = field(metadata=_checked(positive, optional=True))
    seed: int = field(metadata=_checked(whole))
    progress: bool | None = field(metadata=_checked(flag, optional=True))
    max_evaluations: int | None = field(metadata=_checked(whole, optional=True))
    max_time: float | None = field(metadata=_checked(seconds, optional=True))
    evaluation_timeout: float | None = field(metadata=_checked(seconds, optional=True))
    retries: int | None = field(metadata=_checked(whole, optional=True))
    max_boxes: int | None = field(metadata=_checked(positive, optional=True))
    threads: int | None = field(metadata=_checked(positive, optional=True))
    reuse: Any  # becomes pairs of a source and the fidelity that it is said to have
    retry_failures: bool = field(metadata=_checked(flag))
    trust_model: bool = field(metadata=_checked(flag))
    max_full_solves: int | None = field(metadata=_checked(whole, optional=True))
    full_solves_at_once: int = field(metadata=_checked(positive))
    sufficient_value_error: np.ndarray = field(metadata=_checked(amounts))
    sufficient_gradient_error: np.ndarray = field(metadata=_checked(amounts))
    batch_size: int = field(metadata=_checked(positive))
    lag: int | None = field(metadata=_checked(whole, optional=True))
    remaining_gain: float | None = field(metadata=_checked(share, optional=True))
    max_cost: float | None = field(metadata=_checked(amount, optional=True))
    may_stop_early: bool = False  # neither a method nor a budget was given
    awaits_gradients: bool = False  # the method stands only if the model turns out to have them

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            is_left_out = value is None and option.metadata.get("optional")
            if "check" in option.metadata and not is_left_out:
                setattr(self, option.name, option.metadata["check"](option.name, value))
        for first, second in (("levels", "tolerance"), ("client", "workers")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"Give {first} or {second}, not both.")
        self.client = _place(self.client, self.workers)
        self.reuse = _sources(self.reuse)

    @property
    def kind(self) -> type[Method]:
        """The class of the method, once that is settled."""
        assert self.method is not None
        return METHODS[self.method]

    def settings(self, domain: Domain) -> Settings:
        """Work out the defaults that depend on the problem and the method."""
        if domain.n > self.kind.most_variables:
            remedy = "Fix some with equal bounds, or describe the design by fewer."
            if domain.n <= METHODS["trace"].most_variables and not domain.discrete:
                remedy += ' Or give the model gradients, and use method="trace".'
            raise InputError(
                f'The problem has {domain.n:,} free variables, and method="{self.method}" takes at '
                f"most {self.kind.most_variables:,}. {remedy}"
            )
        lag = self.lag
        if lag is None:
            lag = CLUSTER_LAG if self.batch_size > LARGEST_PLAIN_BATCH else 0
        ordered_variables = domain.n - np.count_nonzero(domain.unordered)
        assert self.method is not None
        return Settings(
            method=self.method,
            recover=self.recover,
            adaptive=self.adaptive,
            seed=self.seed,
            last_level=self.last_level(domain),
            most_boxes=self.max_boxes or self.kind.default_max_boxes(int(ordered_variables)),
            batch_size=self.batch_size,
            lag=lag,
        )

    def method_settings(self) -> dict[str, Any]:
        """Return the options that the boxes depend on."""
        return {name: getattr(self, name) for name in ("method", "recover", "adaptive", "seed")}

    def last_level(self, domain: Domain) -> int:
        """Return the level that `tolerance` or `levels` asks for, or else the default."""
        n = domain.n
        if self.tolerance is not None:
            levels = _levels_for(amounts("tolerance", self.tolerance), domain)
        elif self.levels is not None:
            levels = self.levels
        else:
            levels = max(default_level(n), first_level(domain))
        if levels > MAX_DEPTH * n:
            raise InputError(
                f"{levels} levels would make boxes too narrow for floating point. "
                f"With {n} free variables, ask for at most {MAX_DEPTH * n}."
            )
        return levels

    def sufficient(self, k: int) -> np.ndarray:
        """Return the (2k) error bounds that suffice for a surrogate: of values, then of gradients."""
        for name in SUFFICIENT:
            if getattr(self, name).size not in (1, k):
                raise InputError(f"{name} must be one number or {k}, one for each objective.")
        return np.concatenate([np.resize(getattr(self, name), k) for name in SUFFICIENT])


def _sources(reuse: Any) -> list[tuple[Any, Any]]:
    """Turn `reuse` into pairs of a source and the name of its fidelity, or None."""
    entries = reuse if isinstance(reuse, list | tuple) else [reuse]
    are_rows = all(isinstance(entry, Mapping) and not _is_by_fidelity(entry) for entry in entries)
    if entries and are_rows:
        entries = [entries]
    pairs = []
    for entry in entries:
        if entry is None:
            continue
        by_fidelity = entry if _is_by_fidelity(entry) else {None: entry}
        for fidelity, source in by_fidelity.items():
            pairs.append((source if is_in_memory(source) else path("reuse", source), fidelity))
    return pairs


def _is_by_fidelity(given: Any) -> bool:
    """Return whether this maps fidelities to sources, rather than a row's names to numbers."""
    sources = given.values() if isinstance(given, Mapping) else ()
    return bool(sources) and all(
        isinstance(s, str | os.PathLike) or is_in_memory(s) for s in sources
    )


def _place(client: Any, workers: int | None) -> Any:
    """Return where to evaluate: a `Cluster`, the user's own Dask client, or None for this process."""
    if workers is not None:
        return Cluster(workers=workers)
    if isinstance(client, str):
        return Cluster(address=client)
    if isinstance(client, Cluster | None) or hasattr(client, "scheduler_info"):
        return client
    raise InputError(
        f"client must be a distributed.Client, a moidist.Cluster or an address, not {client!r}."
    )


def _levels_for(tolerance: np.ndarray, domain: Domain) -> int:
    """Return the first level at which no box is wider than the tolerance."""
    if tolerance.ndim and len(tolerance) != len(domain.names):
        raise InputError(
            f"tolerance must be one width or {len(domain.names)}, but has {len(tolerance)}."
        )
    widths = np.broadcast_to(tolerance, len(domain.names))[domain.free]
    if not widths.all():
        raise InputError("tolerance is the box width wanted, and must be positive.")
    # A width that fits a power of two but for rounding must not cost another bisection.
    depths = np.ceil(np.log2(domain.span / widths) - 1e-12).astype(int)
    for j, axis in domain.discrete.items():
        depths[j] = next(d for d in range(axis.depth + 1) if axis.widest(d) <= widths[j])
    # Axis j has had its d-th bisection at level (d - 1) n + j + 1.
    levels = (depths - 1) * domain.n + np.arange(1, domain.n + 1)
    return int(levels.max(initial=0))
