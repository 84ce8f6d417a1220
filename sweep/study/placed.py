"""A placement with all that is known of it before any filter runs, and its row in a table."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from storage.schema import Layout, layout_of
from sweep.observability.measures import Measures
from sweep.placement import adaptive
from sweep.sites.catalogue import Catalogue, Points
from sweep.study.siting import Siting


@dataclass(frozen=True)
class Placed:
    points: Points
    measures: Measures
    critical_point: int  # the first of the site that is missed most
    log_det_loss: float
    bound: float = np.nan
    proved_optimal: bool = False
    predicted_error: float = np.nan
    choice: adaptive.Choice | None = None

    def figures(self, siting: Siting) -> dict[str, Any]:
        """By the names that a store uses."""
        layout = store_layout(siting.catalogue)
        figures = asdict(self.measures) | {
            "predicted_error": self.predicted_error,
            "bound": self.bound,
            "proved_optimal": self.proved_optimal,
            layout.critical: siting.catalogue.points[self.critical_point].number,
            "log_det_loss": self.log_det_loss,
        }
        return figures | (extent(siting, self.points) if "cost" in layout.figures else {})


def store_layout(catalogue: Catalogue) -> Layout:
    """Generators have a dimension of their own in every store. Other points need one more."""
    return layout_of(() if catalogue.kind == "generator" else ("site",))


def extent(siting: Siting, points: Points) -> dict[str, Any]:
    """What a placement costs, and how many buses it observes."""
    costs, sites = siting.catalogue.costs, siting.catalogue.sites_of(points)
    return {
        "cost": np.nan if costs is None else round(float(costs[list(sites)].sum()), 9),
        "buses_observed": siting.coverage.observed(sites),
    }
