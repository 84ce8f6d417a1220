"""What the filter knows of a grid before any PMU is chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sweep.arrays import Floats
from sweep.dynamics.kernels import Machines, pack
from sweep.dynamics.model import Model
from sweep.estimation.multi_model.hypotheses import Hypotheses
from sweep.estimation.multi_model.linear import Linear, as_real
from sweep.estimation.multi_model.turning import Turning
from sweep.estimation.record import GridModel
from sweep.estimation.tuning import Mismatch, Tuning
from sweep.grid.grid import Grid
from sweep.sites.channels import Channel
from sweep.sites.readings import Meters


@dataclass(frozen=True, eq=False)
class Bank:
    """All that the runs on one grid share."""

    grid: Grid
    meters: Meters
    interval: float  # s between frames
    tuning: Tuning
    mismatch: Mismatch
    hypotheses: Hypotheses
    linear: Linear
    initial: Floats  # P0 in the coordinates of ``linear``
    process: Floats  # Q likewise

    @classmethod
    def of(cls, told: GridModel) -> "Bank":
        grid, meters, interval, tuning = told
        assert tuning and tuning.mismatch
        linear = Linear.of(told)
        initial = tuning.initial.in_modes(linear.modes)
        process = tuning.initial.diagonal(tuning.process_std).in_modes(linear.modes)
        covariances = ((each + each.T) / 2 for each in (initial, process))
        hypotheses = Hypotheses.of(grid)
        return cls(
            grid, meters, interval, tuning, tuning.mismatch, hypotheses, linear, *covariances
        )

    @property
    def model(self) -> Model:
        return self.grid.model

    @cached_property
    def machines(self) -> Machines:
        return pack(self.model)

    @cached_property
    def turning(self) -> Turning:
        """At the machines' buses."""
        return self.hypotheses.turning(self.grid.network.source_nodes)

    @cached_property
    def causes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of what each hypothesis adds to the machines' currents at rest, in real form, and
        columns of the hypotheses' ``pushes`` in the coordinates of ``linear``."""
        modes, each = self.linear.modes, self.hypotheses
        currents = np.einsum("hr,hrc->hc", each.at_rest, each.current_map[each.nodes])
        pushes = modes.duals @ (modes.restrict[:, : self.model.n_states] @ each.pushes.T)
        return as_real(currents).astype(np.float32), pushes.astype(np.float32)

    @cached_property
    def positions(self) -> dict[Channel, int]:
        """Among the meters' channels."""
        return {channel: i for i, channel in enumerate(self.meters.channels)}

    @cached_property
    def noise(self) -> Floats:
        """(channels,) of either part of a phasor."""
        return self.meters.noise[np.argsort(self.meters.part)][::2]

    @cached_property
    def wiring(self) -> sparse.csr_array:
        return self.meters.wiring(self.grid.network)
