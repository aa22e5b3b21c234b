"""The validation scenarios of a StochOptFormat file, replayed in place of sampled ones."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cutwater.arrays import Floats
from cutwater.errors import Finding, InputError
from cutwater.problem import Step
from cutwater.problem.draws import Draws
from cutwater.settings import ScenarioSource

Path = Sequence[tuple[int, Floats]]  # the node and its noise at each step


class ValidationScenarios:
    """Scenario `s` follows path `s` of the file, and the paths repeat if more are asked for."""

    def __init__(self, file: str, paths: Sequence[Path]) -> None:
        self._file, self.paths = file, paths

    def check(self, source: ScenarioSource) -> None:
        if not source.model_copy(update={"validation": False}).in_sample:
            fault = "the inflow, load and ncs schemes are for hydrothermal cases"
            raise InputError(
                Finding(self._file, "scenario_source", fault, "Set only its seed or validation.")
            )
        if source.validation and not self.paths:
            remedy = "Add some, or unset scenario_source.validation."
            raise InputError(Finding(self._file, "validation_scenarios", "there are none to replay", remedy))

    def recorded(self, source: ScenarioSource) -> int:
        return len(self.paths) * source.validation

    def resample(self, source: ScenarioSource, draws: Draws, steps: list[Step]) -> list[Step]:
        self.check(source)
        if not source.validation:
            return steps
        visits: dict[tuple[int, int], dict[int, Floats]] = defaultdict(dict)
        for scenario in sorted(int(s) for step in steps if step.depth == 0 for s in step.scenarios):
            for depth, (node, noise) in enumerate(self.paths[scenario % len(self.paths)]):
                visits[depth, node][scenario] = noise
        return [
            Step(
                depth,
                node,
                np.array(list(noise)),
                np.zeros(len(noise), np.int64),
                np.array(list(noise.values())),
            )
            for (depth, node), noise in sorted(visits.items())
        ]
