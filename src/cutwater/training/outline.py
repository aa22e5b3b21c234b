"""What a reader of a policy needs to know of its problem, kept as JSON so that the case may move or change."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutwater.problem import Problem
from cutwater.settings.scenarios import Enumerated


@dataclass(frozen=True)
class Outline:
    name: str
    stages: list[int]  # by node
    starts: list[str | None]  # by node: an ISO date
    leaves: list[bool]  # by node
    initial_state: list[float]
    lower: list[float | None]  # by controlled state: the widest bounds on what leaves any node
    upper: list[float | None]
    risk_neutral: bool
    exact_cost: bool  # whether the forward passes' mean is the policy's expected cost, and no estimate
    labels: Mapping[str, Any]

    @staticmethod
    def of(problem: Problem) -> "Outline":
        nodes = problem.nodes
        lower = np.min([node.lp.lower[node.lp.state_out] for node in nodes], axis=0)
        upper = np.max([node.lp.upper[node.lp.state_out] for node in nodes], axis=0)
        return Outline(
            name=problem.name,
            stages=[int(node.stage) for node in nodes],
            starts=[None if node.start is None else node.start.isoformat() for node in nodes],
            leaves=[not node.children for node in nodes],
            initial_state=problem.initial_state.tolist(),
            lower=[float(bound) if np.isfinite(bound) else None for bound in lower],
            upper=[float(bound) if np.isfinite(bound) else None for bound in upper],
            risk_neutral=problem.risk_neutral,
            exact_cost=isinstance(problem.settings.training.selection, Enumerated),
            labels={} if problem.reporter is None else problem.reporter.labels(),
        )
