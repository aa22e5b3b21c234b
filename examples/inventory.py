"""A shop orders stock over six weeks. An order arrives a week later, and unmet demand is lost."""

from functools import cache

import cutwater

WEEKS = 6
SHELF, TRUCK, FIRST_STOCK = 12, 6, 5
DEMANDS, CHANCES = [1, 3, 5, 8], [0.2, 0.4, 0.3, 0.1]
PRICES = [2.0, 2.2, 3.5, 3.0, 2.0, 2.0]
HOLDING, LOST_SALE = 0.3, 9.0

model = cutwater.Model(stages=WEEKS, name="inventory")
for node in model.nodes:
    stock = node.state("stock", initial=FIRST_STOCK, lower=0, upper=SHELF)
    order = node.control("order", lower=0, upper=TRUCK)
    sales = node.control("sales", lower=0)
    demand = node.noise("demand", DEMANDS, CHANCES)
    node.constrain(sales <= demand)
    node.constrain(sales <= stock.incoming)
    node.constrain(stock.outgoing == stock.incoming - sales + order, name="balance")
    node.minimize(PRICES[node.stage] * order + HOLDING * stock.outgoing + LOST_SALE * (demand - sales))

policy = cutwater.train(model, iterations=50, forward_passes=40)
print(f"Expected cost: {policy.lower_bound:.4f}")


# The check: the data are whole numbers, so an optimal policy is among those that count in whole units.
@cache
def cost_to_go(week, stock):
    if week == WEEKS:
        return 0.0
    return sum(
        chance
        * min(
            PRICES[week] * order
            + HOLDING * (stock - sales + order)
            + LOST_SALE * (demand - sales)
            + cost_to_go(week + 1, stock - sales + order)
            for sales in range(min(stock, demand) + 1)
            for order in range(min(TRUCK, SHELF - stock + sales) + 1)
        )
        for demand, chance in zip(DEMANDS, CHANCES, strict=True)
    )


print(f"By enumeration: {cost_to_go(0, FIRST_STOCK):.4f}")
assert abs(policy.lower_bound - cost_to_go(0, FIRST_STOCK)) < 1e-6
