import pytest
from processes import Cluster


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("elsewhere")) as started:
        started.add_worker(threads=2)
        started.add_worker()
        yield started
