"""When to stop."""

from cutwater.settings.stopping import IterationLimit
from cutwater.training.engine import Engine


def stop_reason(engine: Engine) -> str | None:
    """Why training is over, or `None`. Every rank calls it between iterations, and gets the same answer."""
    limits = [rule.limit for rule in engine.settings.stopping_rules if isinstance(rule, IterationLimit)]
    return "iteration_limit" if limits and engine.state.iterations >= min(limits) else None
