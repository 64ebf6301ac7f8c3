import pytest

from tests.pool.pools import trade_pool


@pytest.fixture(scope="session")
def traded(tmp_path_factory):
    """Two days of a home, a store and a works."""
    return trade_pool(tmp_path_factory.mktemp("pool"))
