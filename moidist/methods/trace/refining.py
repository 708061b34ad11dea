"""Refining a reduced model where its errors, and nothing else, keep the tube wide."""

from collections.abc import Callable

import numpy as np

from moidist.methods.method import Wanted, Workbench
from moidist.methods.selection.findings import Demands
from moidist.methods.stage import Stage
from moidist.methods.subdivision import Refining
from moidist.space.region import TINY
from moidist.support.threads import one_thread

from .mesh import NO_ROW
from .tracing import Tracing

STEP_SHARE = 0.25  # of a step or of its gain: errors below that do not hold a node up
HEADROOM = 2  # errors are asked to fall further than needed, as they differ from point to point


def refined(
    tracing: Tracing,
    last: Stage,
    refiner: Refining,
    bench: Workbench,
    taken_in: Callable[[Stage], Tracing],
) -> Tracing:
    """Refine until no node is held up by the errors, and return the trace on the refined model.

    Every anchor is evaluated again. The other observations stay, as their error bounds still hold.
    """
    while tracing.tracer and refiner.improve(_demands(tracing, bench)):
        bench.evaluate(Wanted.gradients(tracing.anchors()))
        tracing = taken_in(tracing.next_stage(last))
        with bench.computing(), one_thread():
            tracing.reconsider()
    return tracing


def _demands(tracing: Tracing, bench: Workbench) -> Demands:
    """Return the nodes' anchors with their error bounds, and the bounds that the nodes can work with."""
    tracer = tracing.tracer
    assert tracer is not None
    needs = tracer.needs()
    is_anchored = np.array([node.anchor != NO_ROW for node in tracer.mesh.nodes])
    nodes = [node for node in tracer.mesh.nodes if node.anchor != NO_ROW]
    x = tracing.observed[[node.anchor for node in nodes]]
    samples = bench.known.formulas.samples(bench.known.rows_at(x))

    error_radii = np.array([node.step.error_radius for node in nodes])
    lengths = np.array([node.step.length for node in nodes])
    wanted_radii = np.maximum(tracer.goals.radius / HEADROOM, STEP_SHARE * lengths)
    factors = wanted_radii / np.maximum(error_radii, 1e-12)
    # A value's error must not hide a gain, nor cost more hypervolume than a cell may.
    shares = np.maximum(STEP_SHARE * needs.gains[is_anchored], 2 * tracer.goals.volume)
    errors = np.nan_to_num(np.c_[samples.value_error, samples.gradient_error])
    allowed = np.c_[shares[:, None] * needs.ranges, factors[:, None] * samples.gradient_error]
    return Demands(np.arange(len(x)), x, errors, np.fmax(allowed, TINY))
