"""A placement that also keeps track of machines that slip, which a linear model cannot foresee.

The real filter tries the placement on the design faults that lose synchronism. The machines that
slip in the runs that go badly then weigh more, and the search is repeated.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from sweep.arrays import Bools, Floats
from sweep.placement.coverage.search import Coverage
from sweep.placement.expected_error.nested import Purchase, StagedSites, nested_plan
from sweep.placement.expected_error.objective import ExpectedError
from sweep.placement.search.problem import Sites, Solution
from sweep.placement.search.shortlist import Limit

ROUNDS = 2  # of raising weights
RAISE = 8.0
BADLY = 0.25  # of the error that marks a run as lost; one machine is then often a turn astray

Weighted = Callable[[tuple[float, ...]], Purchase]  # a stage, for those weights of the machines


@dataclass(frozen=True)
class TrialSearch:
    objective: ExpectedError
    slipping: Bools  # (trials, the machines of one case after another)
    capped_errors: Callable[[Sites], Floats]  # (trials,) of the real filter, rad
    lost_error: float
    design_faults: int

    def solve(self, limit: Limit, coverage: Coverage | None = None) -> Solution:
        return self.solve_stages([limit], coverage)[0]

    def solve_stages(
        self, limits: Sequence[Limit], coverage: Coverage | None = None
    ) -> list[Solution]:
        """Each placement holds the one before. ``coverage`` binds the last."""
        objective, errors = self.objective, cache(self.capped_errors)
        stages = [Purchase(objective, limit) for limit in limits[:-1]]
        stages.append(Purchase(objective, limits[-1], coverage))

        @cache  # a stage is searched with the same weights alone and within the plan
        def weighted(i: int, weights: tuple[float, ...]) -> Purchase:
            if max(weights, default=1) == 1:
                return stages[i]
            return replace(stages[i], objective=objective.weighted(np.array(weights)))

        choices = [partial(weighted, i) for i in range(len(stages))]
        free = tuple(self._best_plan([stage], errors)[0] for stage in choices)
        plan = self._best_plan(choices, errors) if len(stages) > 1 else free
        solutions = []
        for stage, sites, unbound in zip(stages, plan, free, strict=True):
            solution, error = stage.alone, objective.error(sites)
            if sites != solution.sites:
                solution = Solution(sites, min(solution.bound, error), False, error)
            further = replace(objective.further_figures(sites), free_error=objective.error(unbound))
            solutions.append(replace(solution, further=further))
        return solutions

    def _best_plan(
        self, stages: Sequence[Weighted], errors: Callable[[Sites], Floats]
    ) -> StagedSites:
        """Of the plans tried, the least in predicted error plus its share of the trials'."""
        weights = np.ones((len(stages), self.slipping.shape[1]))

        def plan() -> StagedSites:
            return nested_plan(
                [each(tuple(own)) for each, own in zip(stages, weights, strict=True)]
            )

        tried = [plan()]
        for _ in range(ROUNDS):
            badly = [errors(sites) > BADLY * self.lost_error for sites in tried[-1]]
            missed = np.array([self.slipping[trials].any(axis=0) for trials in badly])
            weak = np.flatnonzero(missed.any(axis=1) & ~missed.all(axis=1)).tolist()
            if not weak:
                break
            for i in weak:
                weights[i, missed[i]] *= RAISE
            tried.append(plan())

        def log_error(sites: Sites) -> float:
            return math.log(self.objective.error(sites) + errors(sites).sum() / self.design_faults)

        return min(tried, key=lambda plan: sum(map(log_error, plan)))
