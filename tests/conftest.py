import gc
import os

import pytest
from processes import Cluster

IN_MEMORY, ROOM = "/dev/shm", 2**30  # all tests together write 0.6 GB


def pytest_configure():
    """Stores sync each of their many small files, which takes a disk minutes in all."""
    if os.access(IN_MEMORY, os.W_OK):
        mount = os.statvfs(IN_MEMORY)
        if mount.f_bavail * mount.f_frsize > ROOM and not mount.f_flag & os.ST_NOEXEC:
            os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", IN_MEMORY)


def pytest_collection_finish():
    """Spare the garbage collector its walks over all that the tests have imported."""
    gc.freeze()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("elsewhere")) as started:
        started.add_worker(threads=2)
        started.add_worker()
        yield started


@pytest.fixture
def limit_chunks(monkeypatch):
    """Call it with a count of numbers, to cut a small level into as many chunks as a large one."""

    def limit(numbers):
        monkeypatch.setattr("moidist.runner.selector.CHUNK_NUMBERS", numbers)

    return limit
