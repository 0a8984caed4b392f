import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is not part of the repository."""
    folder = os.environ.get("FASTDUAL_DATA")
    if not folder:
        pytest.skip("FASTDUAL_DATA does not name the folder of public data")
    return Path(folder)
