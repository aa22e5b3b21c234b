"""Small trained problems that the tests of simulation share."""

import cutwater
from cutwater.training import train
from tests.problems import with_settings


def trained(problem, iterations, **settings):
    limit = [{"type": "iteration_limit", "limit": iterations}]
    return train(with_settings(problem, {"training.stopping_rules": limit, **settings}))


def converged(problem):
    rules = [{"type": "iteration_limit", "limit": 60}, {"type": "gap", "tolerance": 1e-7}]
    state = train(
        with_settings(
            problem, {"training.stopping_rules": rules, "training.selection": {"method": "enumerated"}}
        )
    )
    assert state.stop_reason == "gap"
    return state


def sampled(problem, count, **source):
    return with_settings(
        problem, {"simulation.selection.num_scenarios": count, "simulation.scenario_source": source or None}
    )


def enumerated(problem):
    return with_settings(problem, {"simulation.selection": {"method": "enumerated"}})


def reservoir(graph=3, inflows=(0, 50, 100), prices=(50, 100, 150)):
    """A demand of 150 is met from a reservoir of 200, or from fuel that grows dearer."""
    model = cutwater.Model(graph)
    for node in model.nodes:
        volume = node.state("volume", initial=200, lower=0, upper=200)
        hydro, spill, fuel = (node.control(name, lower=0) for name in ("hydro", "spill", "fuel"))
        inflow = node.noise("inflow", inflows)
        node.constrain(volume.outgoing == volume.incoming + inflow - hydro - spill, "balance")
        node.constrain(hydro + fuel == 150, "demand")
        node.minimize(prices[node.stage] * fuel)
    return model.problem()
