import zlib

import numpy as np
import pytest


@pytest.fixture
def rng(request):
    """A generator seeded by the test's name, so that its data do not depend on what ran before."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))
