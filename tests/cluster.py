"""A real cluster of two worker processes. A test module gets it with ``from cluster import ...``."""

import pytest


@pytest.fixture(scope="module")
def cluster():
    """Two single-threaded worker processes that listen on loopback only."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    """A client of `cluster`, which is Dask's active scheduler during one test. Import both fixtures."""
    with cluster.get_client() as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected
