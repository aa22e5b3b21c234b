"""Small trained problems that the tests of simulation share."""

import cutwater
from cutwater.training import train
from tests.hydro.drafts import Draft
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


def dam(names=("Lake", "Coal", "Town")):
    """Three stages of 250 h, and a lake of 90 hm3, or 100 MW for one stage.

    The town takes 100 MW, and coal gives up to 60 at 10, 20 and then 30 for each MWh. A deficit costs 1,000.
    Inflow is 20 m3/s in the first stage, and then 0 or 40.
    """
    draft = Draft(stages=3, blocks=(100.0, 150.0))
    draft.hydro(inflow=20.0, std=20.0, storage=(0.0, 45.0, 90.0), name=names[0])
    coal = draft.thermal(10.0, most=60.0, name=names[1])
    draft.by_stage("constraints/thermal_bounds", "cost_per_mwh", [10.0, 20.0, 30.0], thermal_id=coal["id"])
    draft.items("buses")[0]["name"] = names[2]
    draft.openings([[0.0]], [[-1.0], [1.0]], [[-1.0], [1.0]])
    draft.config["training"]["stopping_rules"][0]["limit"] = 12
    return draft
