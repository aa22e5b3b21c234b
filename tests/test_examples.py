import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_reaches_the_number_that_it_checks(script):
    assert script.read_text().splitlines()[-1].startswith("assert ")
    runpy.run_path(str(script), run_name="__main__")
