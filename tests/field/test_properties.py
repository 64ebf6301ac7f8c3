import pytest

from tests.field.properties import violations
from tests.field.trials import run_trial


@pytest.mark.parametrize("seed", range(4))
def test_the_properties_hold_on_a_random_site_with_random_faults(tmp_path, seed):
    assert violations(run_trial(tmp_path, seed, hours=2)) == []
