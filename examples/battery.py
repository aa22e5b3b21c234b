"""A battery trades power for a day. The market is slack, normal or tight, and moves as a Markov chain."""

import numpy as np

import cutwater

HOURS = 24
CAPACITY, POWER, EFFICIENCY = 4, 1, 0.92  # MWh, MW, and the share kept each way
DAILY_PRICE = 50 - 15 * np.cos(4 * np.pi * (np.arange(HOURS) - 2) / HOURS)
MARKET = np.array([0.6, 1.0, 1.8])
MOVES = np.array([[0.7, 0.3, 0.0], [0.15, 0.7, 0.15], [0.1, 0.4, 0.5]])
START = np.array([0.25, 0.5, 0.25])

model = cutwater.Model(cutwater.PolicyGraph.markov(START, [MOVES] * (HOURS - 1)), name="battery")
for node in model.nodes:
    energy = node.state("energy", initial=0, lower=0, upper=CAPACITY, unit="MWh")
    charge = node.control("charge", lower=0, upper=POWER)
    discharge = node.control("discharge", lower=0, upper=POWER)
    node.constrain(energy.outgoing == energy.incoming + charge - discharge)
    price = DAILY_PRICE[node.stage] * MARKET[node.markov_state]
    node.maximize(price * (EFFICIENCY * discharge - charge / EFFICIENCY))

policy = cutwater.train(model, iterations=50, forward_passes=20)
print(f"Expected profit: {policy.lower_bound:.4f}")

# The check: capacity and power are whole numbers, so backward induction over whole MWh is exact.
levels = np.arange(CAPACITY + 1)
step = levels - levels[:, None]  # from the row's level to the column's
sold = np.where(step > 0, -step / EFFICIENCY, -step * EFFICIENCY)
value = np.zeros((len(MARKET), len(levels)))
for hour in reversed(range(HOURS)):
    profit = DAILY_PRICE[hour] * MARKET[:, None, None] * sold + (MOVES @ value)[:, None, :]
    value = np.where(abs(step) <= POWER, profit, -np.inf).max(axis=2)
print(f"By backward induction: {START @ value[:, 0]:.4f}")
# A maximum is bounded from above. Rare paths take long to sample, so the last digits come slowly.
assert -1e-6 < policy.lower_bound - START @ value[:, 0] < 0.02
