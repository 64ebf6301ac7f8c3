import pytest

from tests.field.pool_bench import PoolBench
from tests.field.properties import violations
from tests.field.trials import run_trial


@pytest.mark.parametrize("seed", range(4))
def test_the_properties_hold_on_a_random_site_with_random_faults(tmp_path, seed):
    assert violations(run_trial(tmp_path, seed, hours=2)) == []


def test_the_properties_hold_for_such_a_site_as_a_pool(tmp_path):
    assert violations(run_trial(tmp_path, 0, hours=2, kind=PoolBench)) == []
