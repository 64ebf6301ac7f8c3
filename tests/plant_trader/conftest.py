import pytest

import plant_trader as pt
from tests.support import SITE


@pytest.fixture(scope="module")
def site():
    return pt.build_site(SITE)


@pytest.fixture(scope="module")
def data(site):
    return pt.read_data("synthetic", site).loc["2025-05-10":"2025-06-05"]
