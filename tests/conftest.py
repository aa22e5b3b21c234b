from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the real cases are not in ../shared")
    return SHARED
