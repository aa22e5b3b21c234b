import pytest

from cutwater.training.openings import count_blocks, idle_cores_note
from tests.problems import random_problem
from tests.training.rigs import configured


@pytest.mark.parametrize(("cores", "advice"), [(200, None), (399, None), (400, 10), (1024, 3), (10**5, 1)])
def test_idle_cores_are_told_the_unit_that_fills_them(cores, advice):
    problem = configured(random_problem(0, openings=20), passes=200)
    notes = idle_cores_note(problem, cores)
    assert [note.endswith(f"openings_per_unit to {advice}.") for note in notes] == [True] * bool(advice)
    if advice:
        assert 200 * count_blocks(20, 200, advice) >= min(cores, 4000)
        followed = configured(problem, passes=200, parallelism__openings_per_unit=advice)
        assert idle_cores_note(followed, cores) == []
