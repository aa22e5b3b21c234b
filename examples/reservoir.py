"""A reservoir supplies a town for ever, through wet and dry seasons. Water that it lacks is bought."""

import numpy as np

import cutwater

CAPACITY, FIRST_VOLUME, DEMAND = 12, 6, 5
INFLOWS = [[3, 6, 11], [0, 1, 4]]  # in the wet season and the dry one
CHEAP_SUPPLY, CHEAP, DEAR = 2, 1.0, 6.0
DISCOUNT = 0.9

model = cutwater.Model(cutwater.PolicyGraph.cyclic(2, discount=DISCOUNT), name="reservoir")
for node in model.nodes:
    volume = node.state("volume", initial=FIRST_VOLUME, lower=0, upper=CAPACITY)
    release = node.control("release", lower=0)
    bought = node.control("bought", lower=0, upper=[CHEAP_SUPPLY, np.inf])
    inflow = node.noise("inflow", INFLOWS[node.stage])
    node.constrain(volume.outgoing == volume.incoming + inflow - release)
    node.constrain(release + bought.sum() >= DEMAND, name="demand")
    node.minimize(bought @ [CHEAP, DEAR])

policy = cutwater.train(model, iterations=60, forward_passes=20)
print(f"Expected discounted cost: {policy.lower_bound:.4f}")

# The check: value iteration over whole volumes, which hold every kink of the cost since the data are whole.
volumes = np.arange(CAPACITY + 1)
value = np.zeros(len(volumes))
for season in [1, 0] * 200:
    released = volumes[:, None] + np.reshape(INFLOWS[season], (-1, 1, 1)) - volumes  # inflow x from x to
    lacking = np.maximum(DEMAND - released, 0)
    cost = CHEAP * lacking + (DEAR - CHEAP) * np.maximum(lacking - CHEAP_SUPPLY, 0) + DISCOUNT * value
    value = np.where(released >= 0, cost, np.inf).min(axis=2).mean(axis=0)
print(f"By value iteration: {value[FIRST_VOLUME]:.4f}")
assert abs(policy.lower_bound - value[FIRST_VOLUME]) < 1e-5
