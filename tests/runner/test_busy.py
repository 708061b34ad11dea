"""Keeping slots full, on a cluster whose time is counted: no result depends on who ends first."""

from functools import partial

import numpy as np
import pytest
from known import assert_same, disc, failing, learn, paraboloids
from virtual_cluster import VirtualCluster, log_normal


@pytest.mark.parametrize("known", [paraboloids(), disc(rim=True)], ids=["free", "equality"])
def test_looking_ahead_fills_slots_changes_no_box_and_wastes_little(known, monkeypatch):
    known = known.blind()
    alone = known.solve(levels=10)
    cluster = VirtualCluster(monkeypatch, slots=16)
    result = known.solve(levels=10)
    assert_same(result, alone)
    assert alone.evaluations <= result.evaluations <= 1.1 * alone.evaluations
    assert cluster.busy > 0.6  # about half, if each level waited for its slowest point


@pytest.mark.quick
def test_a_chunk_goes_on_while_another_waits_for_a_slow_point(limit_chunks, monkeypatch):
    limit_chunks(128)
    # No point shares the slow one's task, and none is evaluated ahead of its level.
    monkeypatch.setattr("moidist.runner.pace.Pace.task_size", lambda *arguments: 1)
    monkeypatch.setattr("moidist.runner.prefetch.Prefetcher.__call__", lambda *arguments: None)
    known = failing(paraboloids().blind(), lambda x: (x == [1, 1]).all(axis=1))
    alone = known.solve(levels=6)
    cluster = VirtualCluster(monkeypatch, 4, lambda x: 1e6 if (x == [-1.5, -1.5]).all() else 1)
    assert_same(known.solve(levels=6), alone)
    beside = [start for start, _, x in cluster.spans if 0 < np.abs(x - 1).max() < 0.01]
    assert beside and max(beside) < 1e6


def test_gp_with_a_lag_is_busier_and_chooses_the_same_whoever_ends_first(monkeypatch, tmp_path):
    known = failing(disc().blind(), lambda x: x[:, 1] > 1)
    options = {"levels": 6, "retries": 0}
    lagging = VirtualCluster(monkeypatch, 4)
    straight = learn(known, 32, lag=3, **options)
    assert known.covered(straight) == 1 and straight.failures

    waiting = VirtualCluster(monkeypatch, 4)
    learn(known, 32, lag=0, **options)
    assert lagging.busy > 1.15 * waiting.busy

    for budget in (7, 22, 32):
        VirtualCluster(monkeypatch, 7, partial(log_normal, seed=budget))
        result = learn(known, budget, lag=3, store=tmp_path, **options)
        assert result.evaluations == budget
    assert_same(result, straight)


def test_gp_with_a_lag_ends_resolved_with_nothing_left_unevaluated(tmp_path):
    known = paraboloids().blind()
    result = known.solve(method="gp", batch_size=9, levels=6, store=tmp_path)
    assert result.status == "finished" and known.covered(result) == 1
    assert result.evaluations == 9 * len(list(tmp_path.glob("rounds/*/x")))
    assert_same(known.solve(method="gp", batch_size=9, levels=6, store=tmp_path), result)
