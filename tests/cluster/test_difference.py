from copy import deepcopy

import numpy as np
import pytest

from cutwater.cluster.difference import first_difference
from tests.problems import random_problem
from tests.storage.states import trained


@pytest.fixture
def twins():
    state, _ = trained(random_problem(0, stages=4))
    return state, deepcopy(state), [0, 1, 2, 3]


def test_the_earliest_difference_in_the_order_of_the_work_is_named(twins):
    other = twins[1]
    assert first_difference(*twins) is None
    other.pools[1].active_count[0] += 1
    assert first_difference(*twins).startswith("iteration 1, stage 1, slot 0: active_count is")
    other.history[2] = other.history[2]._replace(lower_bound=0.0)
    assert first_difference(*twins).startswith("iteration 3: the bound is")
    other.pools[2].forget_after(2)
    assert first_difference(*twins) == "iteration 3, stage 2, slot 2: only one run has this cut"
    for node in (0, 1):
        other.pools[node].intercepts[1] = np.nextafter(other.pools[node].intercepts[1], np.inf)
    assert first_difference(*twins).startswith("iteration 2, stage 1, slot 1: intercept is")


def test_the_sign_of_a_zero_counts(twins):
    twins[0].pools[0].coefficients[0, 1], twins[1].pools[0].coefficients[0, 1] = 0.0, -0.0
    assert first_difference(*twins).endswith("the coefficient of x1 is 0.0 against -0.0")
