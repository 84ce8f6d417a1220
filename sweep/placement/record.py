"""What a placement method is given, and what a study needs to know of one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sweep.dynamics.model import Model
from sweep.events.simulation import SimulationOptions
from sweep.observability.measures import Measures
from sweep.placement.coverage.search import Coverage
from sweep.placement.expected_error.objective import ExpectedErrorOptions
from sweep.placement.expected_error.trials import TrialSearch
from sweep.placement.gramian.adaptive import Choice
from sweep.placement.gramian.search import GramianSearch
from sweep.placement.search.problem import Budget, Candidates, SearchOptions, Size, Solution
from sweep.placement.search.shortlist import Limit
from sweep.sites.catalogue import Catalogue


@dataclass(frozen=True)
class Problem:
    """The sites, and the searches that the methods of one study share."""

    catalogue: Catalogue
    seed: int
    coverage: Coverage
    gramians: GramianSearch  # it may have no factors, unless the method needs "gramians"
    design: TrialSearch | None  # None, unless the method needs "design"

    @property
    def candidates(self) -> Candidates:
        return self.coverage.candidates

    def limit(self, size: Size) -> Limit:
        """The placements that a count or a budget allows, once the required sites are paid for."""
        if isinstance(size, int):
            return Limit.of_count(self.candidates, size)
        assert isinstance(size, Budget) and self.catalogue.costs is not None
        return Limit.of_budget(self.candidates, self.catalogue.costs, size.amount)


@dataclass(frozen=True)
class Workload:
    """What the cost of a search depends on."""

    model: Model
    catalogue: Catalogue
    channels: float  # of an average site
    simulation: SimulationOptions
    search: SearchOptions
    expected_error: ExpectedErrorOptions
    run_flop: Callable[[int], float]  # of a filter run with so many PMUs
    trials: int  # the most filter runs that try one placement
    displacements: int  # that the prediction carries beside its covariance
    further_states: int  # of the filter, beside the model's


@dataclass(frozen=True)
class Rule:
    """A choice among other methods' placements of the same count, by their Gramians' measures."""

    among: tuple[str, ...]
    choose: Callable[[Mapping[str, Measures], SearchOptions], Choice]


@dataclass(frozen=True)
class Method:
    """A way to place PMUs."""

    description: str  # follows the method's name in a sentence
    solve: Callable[[Problem, Size], Solution] | Rule
    # The buses and branches alone; the machines' model; its Gramians; or the design faults.
    needs: Literal["network", "model", "gramians", "design"] = "model"
    flop: Callable[[Workload, int], float] = lambda workload, count: 0.0
    sizes: tuple[type, ...] = (int,)  # the kinds of ``Size`` that ``solve`` takes
    keeps_coverage: bool = False  # it obeys coverage.required
    # With expected_error.nested: placements of rising sizes, each within the next.
    solve_stages: Callable[[Problem, Sequence[Size]], list[Solution]] | None = None
    drawn_per_run: bool = False  # a sweep draws new sites for every run, so none are stored

    # In the report:
    preference: int = 9  # the method with the lowest gives the recommendation
    baseline: str = ""  # what to call it, if the recommendation is always compared with it
    bound_note: str = ""
    look: tuple[str, str] | None = None  # matplotlib's colour and marker

    @property
    def rivals(self) -> tuple[str, ...]:
        """The methods whose placements it chooses among."""
        return self.solve.among if isinstance(self.solve, Rule) else ()
