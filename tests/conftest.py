import os
from pathlib import Path

import pytest

os.environ["KERNRISK_OFFLINE"] = "1"

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party reference data, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the third-party files in ../shared/data")
    return SHARED_DATA
