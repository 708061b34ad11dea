"""A cluster whose time is counted instead of waited for. The driver's own work takes none."""

import heapq
import threading
import zlib
from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace

import numpy as np

from moidist.clusters.local import Local
from moidist.models.calling.evaluator import InProcess

MEAN = 5.0  # seconds


def log_normal(x, seed=0):
    random = np.random.default_rng([seed, zlib.crc32(x.tobytes())])
    return MEAN * random.lognormal(-0.5, 1)


class VirtualCluster(Local):
    remote = True

    def __init__(self, monkeypatch, slots, seconds=log_normal):
        self.now, self._free, self._seconds = 0.0, [0.0] * slots, seconds
        self._running, self._order, self.spans = [], count(), []
        clock = SimpleNamespace(monotonic=lambda: self.now)
        monkeypatch.setattr("moidist.runner.prefetch.time", clock)
        monkeypatch.setattr("moidist.runner.context.scheduler_for", self._take)

    def _take(self, model, client, timeout, threads, stopper):
        super().__init__(InProcess(model), stopper)
        return nullcontext(self)

    @property
    def busy(self):
        return sum(end - start for start, end, _ in self.spans) / (self.now * len(self._free))

    def slots(self):
        return len(self._free)

    def submit(self, tag, queries, need, answer_form, task_seconds):
        x = queries.x
        batch = self.evaluator.evaluate(queries[:1], need, answer_form)
        batch.seconds = self._seconds(x[0])
        start = max(heapq.heappop(self._free), self.now)
        heapq.heappush(self._free, end := start + batch.seconds)
        heapq.heappush(self._running, (end, next(self._order), tag, batch))
        self.spans.append((start, end, x[0]))

    def finished(self, wait):
        if not self._running or threading.current_thread() is not threading.main_thread():
            return []
        self.now, _, tag, batch = heapq.heappop(self._running)
        return [(tag, batch)]
