"""The placement whose Kalman filter is predicted to have the least rotor-angle error.

The model is linearised at the pre-fault state. Like the real filter, this one starts from that
state with a small covariance, while the truth starts where a fault has left it. The error then has
two parts: the covariance that the Riccati recursion gives, and the fault's displacement as the
filter's own gains wear it down. Noise and displacements come from a design set of faults.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import cholesky, expm, lapack

from sweep.estimation.problem import EstimatorOptions, initial_std
from sweep.grid.faults import Fault, at_far_end, branch_faults, ranked_faults
from sweep.grid.model import Grid, Model
from sweep.grid.scenario import Scenario, SimulationOptions
from sweep.options import Count, Options, Positive, Whole
from sweep.placement.problem import Candidates, Sites, Solution
from sweep.placement.swaps import first_best, swap_search, swapped

FEWEST_DESIGN_FAULTS = 10


class ExpectedErrorOptions(Options):
    design_faults: Count
    skipped_branches: Whole
    horizon: Positive
    stride: Count
    evaluations: Whole


def design_faults(grid: Grid, options: ExpectedErrorOptions) -> list[Fault]:
    """Three-phase faults at the to bus, whereas a sweep faults its ranked branches at the from bus.

    They are on the branches ranked after ``skipped_branches``, if the grid has enough of those.
    """
    ranked = ranked_faults(grid) or branch_faults(grid)
    later = ranked[options.skipped_branches :]
    chosen = later if len(later) >= FEWEST_DESIGN_FAULTS else ranked
    return [at_far_end(fault) for fault in chosen[: options.design_faults]]


class ExpectedError:
    """Predicts and minimises the error. No answer depends on the work saved between calls."""

    def __init__(
        self,
        model: Model,
        design: Sequence[Scenario],
        candidates: Candidates,
        simulation: SimulationOptions,
        estimator: EstimatorOptions,
        options: ExpectedErrorOptions,
    ) -> None:
        self._candidates, self._budget = candidates, options.evaluations
        # One step stands for ``stride`` frames: their process noise, and their readings as one.
        frame = expm(model.jacobian() / simulation.frame_rate)
        noise = np.diag(np.mean([scenario.process_std**2 for scenario in design], axis=0))
        self._transition, self._noise = np.eye(model.n_states), np.zeros_like(noise)
        for _ in range(options.stride):
            self._transition = frame @ self._transition
            self._noise = frame @ self._noise @ frame.T + noise
        whitening = np.sqrt(options.stride) / simulation.measurement_noise
        self._outputs = whitening * model.output_jacobian()
        self._initial = np.diag(initial_std(model, estimator) ** 2)
        self._displacements = np.array([s.start - model.prefault_state for s in design]).T
        horizon = min(options.horizon, simulation.duration)
        self._steps = max(1, round(horizon * simulation.frame_rate / options.stride))
        self._share_of_run = options.stride / simulation.frames
        self._known: dict[Sites, tuple[float, float]] = {}

    def error(self, sites: Sites) -> float:
        """The predicted RMS rotor-angle error over a run, in rad."""
        return math.sqrt(sum(self._mean_squares(sites)))

    def solve(self, n_pmus: int) -> Solution:
        """By enumeration if the budget allows it, or else by greedy choice and swaps."""
        free, count = self._candidates.free, n_pmus - len(self._candidates.installed)
        if math.comb(len(free), count) <= max(self._budget, 1):
            every = list(itertools.combinations(free, count))
            sites = self._candidates.with_installed(
                every[first_best([self._score(c) for c in every])]
            )
            return Solution(sites, self.error(sites), True)

        chosen: Sites = ()
        for _ in range(count):
            options = [tuple(sorted((*chosen, site))) for site in free if site not in chosen]
            chosen = options[first_best([self._score(option) for option in options])]
        budget = iter(range(self._budget))

        def neighbours(chosen: Sites, value: float) -> Iterator[tuple[Sites, float]]:
            for _, move in zip(budget, self._swaps_by_promise(chosen), strict=False):
                yield move, self._score(move)

        chosen, _ = swap_search(chosen, self._score(chosen), neighbours)
        # More readings never raise a Kalman filter's covariance.
        bound = math.sqrt(self._mean_squares(self._candidates.with_installed(free))[0])
        return Solution(self._candidates.with_installed(chosen), bound, False)

    def _swaps_by_promise(self, chosen: Sites) -> list[Sites]:
        """All swaps, ordered by what the newcomer adds and the leaver takes away."""
        others = [site for site in self._candidates.free if site not in chosen]
        gain = {site: self._score((*chosen, site)) for site in others}
        kept = {site: self._score(tuple(s for s in chosen if s != site)) for site in chosen}
        pairs = sorted(
            itertools.product(chosen, others), key=lambda p: -round(kept[p[0]] + gain[p[1]], 6)
        )
        return [swapped(chosen, out, into) for out, into in pairs]

    def _score(self, chosen: Sites) -> float:
        return -math.log(self.error(self._candidates.with_installed(chosen)))

    def _mean_squares(self, sites: Sites) -> tuple[float, float]:
        """The mean square angle error from noise, and from the faults' displacements."""
        if sites not in self._known:
            self._known[sites] = self._recursion(sites)
        return self._known[sites]

    def _recursion(self, sites: Sites) -> tuple[float, float]:
        a, p, e, g = self._transition, self._initial, self._displacements, len(self._outputs)
        h = self._outputs[list(sites)].reshape(-1, len(a))
        variance = displacement = 0.0
        for _ in range(self._steps):
            p, e = a @ p @ a.T + self._noise, a @ e
            if sites:
                hp = h @ p
                chol = cholesky(hp @ h.T + np.eye(len(h)), lower=True, check_finite=False)
                whiten = lapack.dtrtri(chol, lower=True)[0]
                gain = whiten @ hp
                p, e = p - gain.T @ gain, e - gain.T @ (whiten @ (h @ e))
                p = (p + p.T) / 2
            variance += p.diagonal()[:g].mean()
            displacement += np.mean(e[:g] ** 2)
        # The variance stays near its level for the rest of the run; the displacement dies out.
        return float(variance / self._steps), float(displacement * self._share_of_run)
