import numpy as np
import pytest
from scipy.special import logsumexp

from cutwater import CVaR, Entropic, Expectation, InputError, RiskMeasure, WorstCase
from cutwater.risk import weigh


def risk_of(measure, costs, probabilities):
    weights, penalty = weigh(measure, costs, probabilities)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    return weights @ costs - penalty


def lottery(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 9)
    return rng.normal(size=count).round(1) * 10.0 ** rng.integers(-2, 7), rng.dirichlet(np.ones(count))


@pytest.mark.parametrize("seed", range(20))
def test_each_measure_has_the_value_of_its_primal_formula(seed):
    costs, p = lottery(seed)
    scale = np.abs(costs).max() + 1e-3
    tail = min(level + p @ np.maximum(costs - level, 0) / 0.3 for level in costs)
    expected = {
        Expectation(): p @ costs,
        CVaR(0.3, weight=0.4): 0.6 * p @ costs + 0.4 * tail,
        WorstCase(): costs.max(),
        Entropic(1e-12 / scale): p @ costs,
        **{Entropic(g): logsumexp(g * costs, b=p) / g for g in (0.1 / scale, 5 / scale, 1e5 / scale)},
    }
    for measure, value in expected.items():
        assert risk_of(measure, costs, p) == pytest.approx(value, abs=1e-10 * scale), measure


@pytest.mark.parametrize("measure", [CVaR(0.1), WorstCase(), Entropic(50)], ids=repr)
def test_an_impossible_outcome_has_no_weight(measure):
    assert risk_of(measure, np.array([1.0, 1e9]), np.array([1.0, 0.0])) == pytest.approx(1)


@pytest.mark.parametrize(
    "make", [lambda: CVaR(0), lambda: CVaR(0.5, 2), lambda: Entropic(0), lambda: CVaR("5%")]
)
def test_a_parameter_out_of_range_is_refused(make):
    with pytest.raises(InputError, match="out of range"):
        make()


class Own(RiskMeasure):
    def __init__(self, weights, penalty=lambda weights, p: 0.0):
        self._weights, self._penalty = weights, penalty

    def weights(self, costs, probabilities):
        return self._weights(costs, probabilities)

    def penalty(self, weights, probabilities):
        return self._penalty(weights, probabilities)


def semideviation(costs, p):
    above = costs > p @ costs
    return p * (1 + 0.7 * (above - p @ above))


@pytest.mark.parametrize("seed", range(20))
def test_a_convex_measure_of_a_user_passes_the_checks(seed):
    costs, p = lottery(seed)
    expected = p @ costs + 0.7 * p @ np.maximum(costs - p @ costs, 0)
    assert risk_of(Own(semideviation), costs, p) == pytest.approx(expected, abs=1e-6)
    entropic = Entropic(1 / (1 + np.abs(costs).max()))
    assert risk_of(Own(entropic.weights, entropic.penalty), costs, p) == risk_of(entropic, costs, p)


FAULTY = {
    "sum to 2": Own(lambda costs, p: 2 * p),
    r"weights of shape \(2,\) for 3": Own(lambda costs, p: [0.5, 0.5]),
    r"the weights \[2, -1, 0\]": Own(lambda costs, p: [2, -1, 0]),
    r"the weights \[nan": Own(lambda costs, p: p * np.nan),
    "the penalty inf": Own(lambda costs, p: p, lambda weights, p: np.inf),
    "ZeroDivisionError": Own(lambda costs, p: 1 / 0),
}
NOT_CONVEX = {
    "best case": Own(lambda costs, p: np.arange(3) == costs.argmin()),
    "median": Own(lambda costs, p: np.arange(3) == costs.argsort()[1]),
    "a forgotten penalty": Own(Entropic(0.2).weights),
    "a penalty of the wrong size": Own(Entropic(0.2).weights, Entropic(0.1).penalty),
}


@pytest.mark.parametrize("name", FAULTY | NOT_CONVEX)
def test_a_faulty_measure_of_a_user_is_refused(name):
    with pytest.raises(InputError, match="is not convex" if name in NOT_CONVEX else name):
        weigh((FAULTY | NOT_CONVEX)[name], np.array([3.0, 9.0, 1.0]), np.array([0.2, 0.3, 0.5]))


def test_a_measure_of_a_user_cannot_spoil_the_arrays():
    costs = np.array([3.0, 1.0])
    weigh(Own(lambda costs, p: costs.sort() or p), costs, np.array([0.5, 0.5]))
    assert costs.tolist() == [3, 1]


def test_a_repr_holds_the_parameters_and_no_address():
    assert repr(CVaR(1, 1)) == repr(CVaR(np.float64(1), 1.0)) == "CVaR(alpha=1.0, weight=1.0)"
    assert repr(Own(semideviation, 0.5)) == "Own(_penalty=0.5, _weights=<function semideviation>)"
