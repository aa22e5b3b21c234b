"""A risk-averse saver rebalances three assets for three years, and pays a fee on each trade.

Returns multiply the holdings, so the noise is in the constraint matrix.
"""

import numpy as np

import cutwater

YEARS, FEE = 3, 0.005
GROWTH = np.array(  # cash, bonds and shares, in each kind of year
    [[1.01, 1.07, 0.86], [1.01, 0.98, 1.04], [1.01, 1.04, 1.12], [1.01, 1.00, 1.28]]
)
GOAL, SHORTFALL_PENALTY = 108.0, 2.0

model = cutwater.Model(
    stages=YEARS + 1,
    name="portfolio",
    risk=cutwater.CVaR(alpha=0.25, weight=0.2),
    future_cost_bound=100 * GROWTH.max() ** YEARS,
)
for node in model.nodes:
    holdings = node.state("holdings", initial=[100, 0, 0], lower=0)
    growth = node.noise("growth", GROWTH) if node.stage > 0 else 1.0
    buy = node.control("buy", lower=0, shape=3)
    sell = node.control("sell", lower=0, shape=3)
    node.constrain(holdings.outgoing == growth * holdings.incoming + buy - sell)
    node.constrain((1 + FEE) * buy.sum() == (1 - FEE) * sell.sum(), name="budget")
    if node.stage == YEARS:
        wealth = holdings.outgoing.sum()
        shortfall = node.control("shortfall", lower=0)
        node.constrain(shortfall >= GOAL - wealth)
        node.maximize(wealth - SHORTFALL_PENALTY * shortfall)

policy = cutwater.train(model, iterations=40, forward_passes=10)
print(f"Risk-adjusted wealth: {policy.lower_bound:.4f}")

# The check: the tree has only 64 scenarios, so it can be solved whole.
exact = cutwater.extensive_form(model)
print(f"By the extensive form: {exact.objective:.4f}")
print("First holdings:", [round(exact.first_stage[0][f"holdings_out[{k}]"], 2) for k in range(3)])
assert abs(policy.lower_bound - exact.objective) < 1e-5
