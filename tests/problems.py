"""Seeded small problems of every kind, and their true future costs."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cutwater.modelling.extensive import extensive_form
from cutwater.problem import Edge, FixedCuts, MatrixNoise, Node, Noise, Problem, StageLP, State, Transition
from cutwater.risk import Expectation
from cutwater.settings import make_settings, override

SWITCHES = (
    "markov",
    "lags",
    "random_costs",
    "random_matrix",
    "random_bounds",
    "free",
    "negative_costs",
    "maximise",
    "degenerate",
    "badly_scaled",
    "discount",
    "terminal",
)


def random_problem(seed, *, stages=3, states=2, openings=3, risk=None, settings=None, **switches):
    """A problem with complete recourse and bounded stage costs. Each of `SWITCHES` may be set to True.

    `settings` holds dotted keys. Under `lags` there are three exogenous states: two lags of one input,
    and one of another.
    """
    if unknown := set(switches) - set(SWITCHES):
        raise TypeError(f"unknown switches {unknown}")
    on = {name for name, value in switches.items() if value}
    rng = np.random.default_rng(seed)
    widths = [int(rng.integers(1 + (stage > 0), 3)) if "markov" in on else 1 for stage in range(stages)]
    starts = np.cumsum([0, *widths])
    units = 10.0 ** rng.integers(-2, 4, states) if "badly_scaled" in on else np.ones(states)
    n_lags = 3 if "lags" in on else 0

    def edges(stage):
        if stage == stages:
            return ()
        return tuple(
            Edge(int(starts[stage]) + k, float(p)) for k, p in enumerate(_chances(rng, widths[stage]))
        )

    nodes = []
    for stage, width in enumerate(widths):
        for k in range(width):
            lp, noise = _stage(rng, states, openings, units, on)
            node = Node(f"{stage}.{k}", lp, noise, edges(stage + 1), risk=risk or Expectation(), stage=stage)
            if "discount" in on:
                node = replace(node, discount=rng.uniform(0.7, 1.0))
            if n_lags:
                node = replace(node, transition=_transition(rng))
            if "terminal" in on and not node.children:
                slopes = rng.uniform(-4, 1, (3, states + n_lags)) / np.append(units, np.ones(n_lags))
                node = replace(node, terminal=FixedCuts(rng.uniform(20, 40, 3), slopes))
            nodes.append(node)
    return Problem(
        name=f"random-{seed}",
        nodes=tuple(nodes),
        root=edges(0),
        states=(*(State(f"x{j}") for j in range(states)), *(State(f"lag{j}") for j in range(n_lags))),
        initial_state=np.append(rng.integers(0, 8, states) * units, rng.uniform(0, 2, n_lags)),
        settings=make_settings({"modeling": {"cost_scale_factor": 1.0}}, settings or {}),
        n_exogenous=n_lags,
        root_risk=risk or Expectation(),
        sense="max" if "maximise" in on else "min",
    )


def random_switches(seed):
    """About half of the switches, for `random_problem(seed, **random_switches(seed))`."""
    rng = np.random.default_rng([seed, 1])
    return {name: True for name in SWITCHES if rng.random() < 0.5}


def with_settings(problem, overrides):
    return replace(problem, settings=override(problem.settings, overrides))


def future_cost(problem, node, state):
    """The true theta of the node at index `node`: as minimised, in currency, before the node's discount."""
    parent, state = problem.nodes[node], np.asarray(state, dtype=float)
    below = replace(problem, root=parent.children, root_risk=parent.risk, initial_state=state, sense="min")
    return extensive_form(below).objective


def _chances(rng, count):
    weights = rng.uniform(0.3, 1.0, count)
    return weights / weights.sum()


def _transition(rng):
    memory = np.zeros((4, 3))
    memory[0, [0, 2]], memory[1, 1] = rng.uniform(-0.2, 0.6, 2), rng.uniform(0.1, 0.6)
    carry, feed = np.zeros((3, 3)), np.zeros((3, 4))
    carry[2, 0] = feed[0, 0] = feed[1, 1] = 1.0
    return Transition(csr_array(memory), csr_array(carry), csr_array(feed))


def _stage(rng, n, openings, units, on):
    """Stores that controls drain to meet two demands. Every row has a costly slack in each direction.

    Inputs 0 and 1 shift right-hand sides; 2 and 3 enter costs, bounds and the matrix.
    """

    def draw(low, high, shape=None):
        values = rng.uniform(low, high, shape)
        return np.round(values) if "degenerate" in on else values

    n_rows, n_controls = n + 3, n + 3
    sizes = np.cumsum([n, n, n_controls, 1, n_rows, n_rows])
    x_in, x_out, controls, spare, above, below = np.split(np.arange(sizes[-1]), sizes[:-1])
    cost, lower, upper = np.zeros(sizes[-1]), np.zeros(sizes[-1]), np.full(sizes[-1], np.inf)
    upper[x_out], upper[controls] = draw(8, 12, n), draw(2, 6, n_controls)
    cost[controls[:n]], cost[controls[n:]], cost[x_out] = draw(0, 1, n), draw(2, 9, 3), draw(0, 0.6, n)
    cost[above], cost[below] = draw(20, 40, n_rows), draw(20, 40, n_rows)
    if "negative_costs" in on:
        cost[controls[::2]] -= draw(3, 12, len(controls[::2]))

    matrix = np.zeros((n_rows, sizes[-1]))
    matrix[range(n), x_out], matrix[range(n), x_in], matrix[range(n), controls[:n]] = 1.0, -1.0, 1.0
    matrix[n:, controls] = draw(0.4, 1.6, (3, n_controls)) * (rng.random((3, n_controls)) < 0.7)
    matrix[range(n_rows), above], matrix[range(n_rows), below] = 1.0, -1.0
    row_lower = np.concatenate([draw(0, 1, n), draw(4, 9, 2), draw(0, 2, 1)])
    row_upper = row_lower + np.append(np.zeros(n + 1), [np.inf, draw(5, 9)])
    if "free" in on:  # a free column that equals a difference of controls, and stores that may be overdrawn
        definition = np.zeros(sizes[-1])
        definition[[spare[0], controls[0], controls[-1]]] = 1.0, -1.0, 1.0
        matrix = np.vstack([matrix, definition])
        row_lower, row_upper = np.append(row_lower, 0.0), np.append(row_upper, 0.0)
        lower[spare], cost[spare], lower[x_out] = -np.inf, draw(0.6, 2), -draw(1, 3, n)
    if "degenerate" in on:
        matrix = np.vstack([matrix, matrix[n + 1]])
        row_lower, row_upper = np.append(row_lower, row_lower[n + 1]), np.append(row_upper, np.inf)

    # The LP's column j is `scale[j]` times the one above, and its row i `row_scale[i]` times.
    scale, row_scale = np.ones(sizes[-1]), np.ones(len(matrix))
    if "badly_scaled" in on:
        scale, row_scale = 10.0 ** rng.integers(-2, 3, sizes[-1]), 10.0 ** rng.integers(-2, 3, len(matrix))
        scale[x_in] = scale[x_out] = units
        cost[above[n]] *= 1e4
    lp = StageLP(
        cost / scale,
        lower * scale,
        upper * scale,
        csr_array(row_scale[:, None] * matrix / scale),
        row_lower * row_scale,
        row_upper * row_scale,
        x_in,
        x_out,
        [f"v{j}" for j in range(len(cost))],
        [f"r{i}" for i in range(len(matrix))],
        float(draw(-5, 5) if "negative_costs" in on else draw(0, 5)),
    )

    def effect(factors, places, inputs, low, high):
        dense = np.zeros((len(factors), 4))
        dense[places, inputs] = rng.uniform(low, high, len(places))
        return csr_array(factors[:, None] * dense)

    rhs = effect(row_scale, range(n + 1), np.arange(n + 1) % 2, 0.5, 1.0)
    noise = Noise(
        np.hstack([draw(0, 4, (openings, 2)), draw(0, 1, (openings, 2))]), _chances(rng, openings), rhs
    )
    if "random_costs" in on:
        prices = effect(1 / scale, controls[-2:], [2, 3], -1.5, 4)
        noise = replace(noise, cost=prices, offset=np.array([0, 0, 1.0, 2.0]))
    if "random_bounds" in on:
        floors, caps = effect(scale, controls[-1:], [2], 0.2, 1), effect(scale, controls[:2], [2, 3], -1, 1)
        noise = replace(noise, lower=floors, upper=caps)
    if "random_matrix" in on:  # on an incoming state, on a control, and where the matrix has no entry
        rows, columns = np.array([0, n, n + 2]), np.array([x_in[0], controls[0], x_out[0]])
        factors = rng.uniform(0.1, 0.5, 3) * row_scale[rows] / scale[columns]
        noise = replace(noise, matrix=MatrixNoise(rows, columns, np.array([2, 3, 2]), factors))
    return lp, noise
