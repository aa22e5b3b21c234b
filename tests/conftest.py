from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the real cases are not in ../shared")
    return SHARED


@pytest.fixture
def in_a_study(tmp_path, monkeypatch):
    """Works in an empty directory but for the example, which is in `case`."""
    from cutwater.hydro.example import write_example

    write_example(tmp_path / "case")
    monkeypatch.chdir(tmp_path)
