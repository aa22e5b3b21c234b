"""The scenarios of a simulation, made a batch at a time."""

import numpy as np

from cutwater.arrays import Floats
from cutwater.errors import Finding, InputError
from cutwater.problem import Step
from cutwater.problem.draws import Draws
from cutwater.settings.scenarios import Enumerated
from cutwater.training.batches import chain_of
from cutwater.training.paths import Paths

DEFAULT_SCENARIOS = 2000


class Scenarios:
    """What `simulation.selection` and `simulation.scenario_source` ask for. Raises if they cannot be had."""

    def __init__(self, paths: Paths) -> None:
        settings = paths.problem.settings
        selection = settings.simulation.selection
        self.paths = paths
        self.source = settings.simulation.scenario_source or settings.training.scenario_source
        self.draws = Draws(settings.seed_of(self.source), "simulation")
        self.tree: list[Step] | None = None
        self.probabilities: Floats | None = None
        if isinstance(selection, Enumerated):
            self.tree, self.probabilities = paths.enumerate()
            # Scenarios with one past must take one decision, so none may start from another's basis.
            self.count, self.chain = len(self.probabilities), 1
            self._refuse_other_noise(self.tree)
        else:
            self.count = DEFAULT_SCENARIOS if selection is None else selection.num_scenarios
            self.chain = chain_of(paths.problem)
            self.steps(range(1))

    @property
    def in_sample(self) -> bool:
        return self.tree is not None or self.source is None or self.source.in_sample

    @property
    def independent(self) -> int:
        """The draws that count towards an interval. Repeats of a record do not; a lone path is no sample."""
        sampler = self.paths.problem.sampler
        recorded = sampler.recorded(self.source) if sampler and self.source and not self.in_sample else 0
        return min(self.count, recorded) if recorded > 1 else self.count

    def steps(self, batch: range) -> list[Step]:
        steps = self.tree or self.paths.sample(self.draws, batch)
        return self.paths.realise(steps, batch, self.source, self.draws)

    def _refuse_other_noise(self, tree: list[Step]) -> None:
        some = range(min(self.count, 100))
        own, asked = self.paths.realise(tree, some, None, self.draws), self.steps(some)
        if len(own) != len(asked) or not all(
            a.noise.shape == b.noise.shape and np.allclose(a.noise, b.noise)
            for a, b in zip(own, asked, strict=True)
        ):
            fault = "'enumerated' walks the tree of openings, but scenario_source asks for other scenarios"
            remedy = "Give a number of scenarios, or set simulation.scenario_source to {}."
            raise InputError(Finding("config.json", "simulation.selection.method", fault, remedy))
