import os
from pathlib import Path

import pytest

os.environ["KERNRISK_OFFLINE"] = "1"

ROOT = Path(__file__).resolve().parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"

# Many tests start processes, which would each compile the same programs.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / "build" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party reference data, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the third-party files in ../shared/data")
    return SHARED_DATA
