"""Filters for some of the hypotheses, side by side. Their means follow the full equations."""

import numpy as np

from sweep.arrays import Complexes, Floats, Ints
from sweep.dynamics.kernels import Changes, solve_network, step, workspace
from sweep.dynamics.model import state_owners
from sweep.estimation.multi_model.bank import Bank
from sweep.estimation.multi_model.gains import Gain
from sweep.estimation.multi_model.rerouting import Rerouting
from sweep.estimation.multi_model.sensing import Sensing


class Members:
    """``x`` holds a column for each: the model's states, then the mismatch's."""

    def __init__(
        self, bank: Bank, substeps: int, chosen: Ints, watched: Ints, x: Floats | None = None
    ) -> None:
        """``chosen`` are the hypotheses, and ``watched`` the nodes that have a PMU."""
        model, hypotheses = bank.model, bank.hypotheses
        self._bank, self._substeps, self.chosen = bank, substeps, chosen
        self._rest = np.pad(model.prefault_state, (0, len(bank.mismatch.currents)))[:, None]
        self.x = np.tile(self._rest, len(chosen)) if x is None else np.ascontiguousarray(x)
        injection, taps = hypotheses.injection[chosen], hypotheses.taps[chosen]
        self._nodes, shape = hypotheses.nodes[chosen], (len(chosen), model.n_generators)
        self._changes = Changes(
            taps=injection @ hypotheses.phasor_map[taps],
            fixed=np.einsum("hij,hj->hi", injection, hypotheses.fixed_phasors[taps]),
            spread=hypotheses.current_map[self._nodes],
            extra=np.zeros(shape, dtype=complex),
            sources=np.zeros(shape, dtype=complex),
            injected=np.zeros(taps.shape, dtype=complex),
        )
        self._work = workspace(model, len(chosen))._replace(changes=self._changes)
        events = [hypotheses.events[i] for i in chosen.tolist()]
        tripped = np.array([-1 if not e or e.generator is None else e.generator for e in events])
        self.tripped = tripped  # each one's unit, or -1
        self._running = ~np.array([hypotheses.idle(i, watched) for i in chosen.tolist()])
        self._idle = np.nonzero(~self._running.T[state_owners(model)])
        self._upright = np.exp(-1j * self._rest[: model.n_generators, 0]) * self._running
        self.settle()

    def predict(self) -> None:
        """One frame on. An idle unit is kept at rest, but for ``_follow``."""
        bank, n = self._bank, self._bank.model.n_states
        turns, (states, members) = bank.turning.of(self._rotors), self._idle
        np.multiply(self.x[n:].T @ bank.mismatch.currents, turns, out=self._changes.extra)
        step(bank.machines, self.x[:n], bank.interval, self._substeps, self._work)
        self.x[n:] *= bank.linear.decay
        if len(states):
            self.x[states, members] = self._rest[states, 0]
            self._follow()
        self.settle()

    def settle(self) -> None:
        """Solve the network for ``x``."""
        solve_network(self._bank.machines, self.x[: self._bank.model.n_states], self._work)
        self._rotors = (self._work.cos + 1j * self._work.sin).T * self._upright

    def read(
        self, sensing: Sensing, offset: Complexes | float = 0.0
    ) -> tuple[Complexes, Complexes]:
        """What each expects (members, channels) after ``settle``, and how far that has turned."""
        changes, n = self._changes, self._bank.model.n_states
        turns = sensing.turning.of(self._rotors)
        read = changes.sources @ sensing.source_map.T + sensing.fixed
        read += (changes.injected[:, None] @ sensing.injection_map[self._nodes])[:, 0]
        extra = (self.x[n:].T @ sensing.mismatch_map + offset) * turns
        read += extra
        if (is_dead := sensing.is_dead[self.chosen]).any():
            for i in np.flatnonzero(is_dead.any(axis=1)).tolist():
                diverted = sensing.diversion(self._bank.hypotheses, self.chosen[i])
                read[i] -= extra[i, is_dead[i]] @ diverted
            read[is_dead] = 0
        return read, turns

    def rerouting(self, sensing: Sensing, gain: Gain, wary: Ints) -> Rerouting:
        """For the members at those positions."""
        response = sensing.injection_map[self._nodes[wary]]
        return Rerouting.of(gain, self._changes.taps[wary], response, self._bank.interval)

    def read_again(self, sensing: Sensing) -> Complexes:
        """What each expects once ``x`` has been corrected."""
        rotors = self._rotors
        self.settle()
        self._rotors = rotors  # so that asking changes no estimate
        return self.read(sensing)[0]

    def _follow(self) -> None:
        """Give an idle unit its neighbours' swing: the best guess, should it still run."""
        g, (members, units) = self._bank.model.n_generators, np.nonzero(~self._running)
        shares = self._bank.turning.shares[:, units].real * self._running[members].T + 1e-12
        for first in (0, g):
            changes = self.x[first : first + g, members] - self._rest[first : first + g]
            self.x[first + units, members] += (shares * changes).sum(axis=0) / shares.sum(axis=0)
