"""The filters of the likely hypotheses on one record, each with its weight."""

import numpy as np

from sweep.arrays import Floats, Ints
from sweep.estimation.multi_model.bank import Bank
from sweep.estimation.multi_model.calibration import calibrate
from sweep.estimation.multi_model.gains import Level
from sweep.estimation.multi_model.kept import shared_gains
from sweep.estimation.multi_model.linear import as_real
from sweep.estimation.multi_model.members import Members
from sweep.estimation.multi_model.rerouting import Rerouting
from sweep.estimation.multi_model.screening import TEMPER
from sweep.records.record import Record

# These bound the work alone. On npcc, running all hypotheses hardly changes the errors.
SHORTLIST = 12  # hypotheses that get a filter at each screening
FINALISTS = 8  # that keep it after the last
HOPELESS = 20.0  # below the best, in the logarithm of the weight
REVIEW_FRAMES = 15
WILD = 5.0  # RMS of whitened innovations; larger ones move the estimate no further
BROKEN = -1e300  # the logarithm of the weight of a filter that has overflowed


class Running:
    """They share the gains of one ``Level``."""

    def __init__(self, bank: Bank, record: Record, substeps: int, level: Level) -> None:
        self._bank, self._substeps = bank, substeps
        self.gains = shared_gains(bank, record.channels, level)
        self._sensing = self.gains.sensing
        ratio, self._offset = calibrate(record, self._sensing.at_rest)
        # How unlike the case's the voltages were in the quiet time, beyond a common factor.
        ratios = ratio[self._sensing.is_voltage]
        self.departure = float(np.std(ratios / np.mean(ratios))) if len(ratios) else 0.0
        self._readings = np.nan_to_num(record.phasors * ratio)
        self._arrived = np.isfinite(record.phasors)
        self._misses = np.zeros(len(record.phasors))
        self._rows = np.eye(2 * len(record.channels))
        self._is_watched = np.isin(np.arange(bank.model.n_generators + 1), self._sensing.nearest)
        self._start(
            np.zeros(1, dtype=np.int64), np.zeros(bank.hypotheses.may_push[:1].shape), np.zeros(1)
        )

    @property
    def fault_size(self) -> float:
        """That of the likeliest, as a share of a usual bolted fault."""
        return float(self._sizes[self.log_weights.argmax()].sum()) / 2

    def miss(self, frame: int) -> float:
        """The likeliest's mean square whitened innovation of late, which should be about 1."""
        return float(np.median(self._misses[max(0, frame - REVIEW_FRAMES) : frame + 1]))

    def advance(self, frame: int) -> None:
        self._update(frame)
        if self.gains.screen.is_due(frame):
            self._screen(frame)
        since = frame - self.gains.screen.frames
        if since >= 0 and since % REVIEW_FRAMES == 0:
            self._prune()
        if since == 0:
            self._add_wary()

    def _start(self, chosen: Ints, sizes: Floats, log_weights: Floats) -> None:
        """From the end of the disturbance, after faults of those sizes at their nodes."""
        hypotheses = self._bank.hypotheses
        self.members = Members(self._bank, self._substeps, chosen, self._sensing.nodes)
        pushes = np.einsum("hr,hrn->nh", sizes, hypotheses.pushes[hypotheses.own_pushes[chosen]])
        self.members.x[: len(pushes)] += pushes
        self._sizes, self.log_weights = sizes, log_weights
        self._is_wary = np.zeros(len(chosen), dtype=bool)
        self._rerouting: Rerouting | None = None
        self._innovations: list[Floats] = []

    def _update(self, frame: int) -> None:
        members, gain = self.members, self.gains.at(frame)
        members.predict()
        expected, turns = members.read(self._sensing, self._offset)
        innovations = (self._readings[frame] - expected) * turns.conj() * self._arrived[frame]
        watched = self._is_watched[members.tripped].nonzero()[0].tolist()
        for i in watched:
            innovations[i] = self._sensing.limited(members.tripped[i], innovations[i])
        white = gain.whiten @ as_real(innovations).T
        missing = self._rows[~self._arrived[frame].repeat(2)].T
        if missing.size:
            white = gain.without(white, missing)
        squares = np.square(white).sum(axis=0)
        self.log_weights = np.fmax(self.log_weights - (squares / 2 + gain.log_det) / TEMPER, BROKEN)
        self._misses[frame] = squares[self.log_weights.argmax()] / len(white)
        if frame <= self.gains.screen.frames:
            self._innovations.append(white.copy())
        if len(wary := self._is_wary.nonzero()[0]):
            if not (self._rerouting and self._rerouting.gain is gain):
                self._rerouting = members.rerouting(self._sensing, gain, wary)
            discounted = self._rerouting.discount(white[:, wary])
            white[:, wary] = gain.without(discounted, missing) if missing.size else discounted
        for i in watched:
            ways = np.hstack([self._sensing.misleading(members.tripped[i]), missing])
            white[:, i] = gain.without(white[:, i], ways)
        white *= np.minimum(1, WILD * np.sqrt(len(white) / np.square(white).sum(axis=0)))
        members.x[self.gains.corrected] += gain.correction @ white

    def _screen(self, frame: int) -> None:
        """Choose the members anew, and take them through the frames so far."""
        best = self.log_weights.argmax()
        hypothesis, innovations = self.members.chosen[best], np.array(self._innovations)[..., best]
        sizes, before, after = self.gains.screen.fit(hypothesis, self._sizes[best], innovations)
        chosen = np.union1d(np.argsort(-after, kind="stable")[:SHORTLIST], hypothesis)
        self._start(chosen, sizes[chosen], before[chosen])
        for earlier in range(1, frame + 1):
            self._update(earlier)

    def _prune(self) -> None:
        best = np.argsort(-self.log_weights, kind="stable")[:FINALISTS]
        kept = np.sort(best[self.log_weights[best] >= self.log_weights.max() - HOPELESS])
        if len(kept) < len(self.log_weights):
            self._keep(kept)

    def _add_wary(self) -> None:
        """Each filter of an opened branch shares its weight with a wary one; see ``rerouting``."""
        events = [self._bank.hypotheses.events[i] for i in self.members.chosen.tolist()]
        opened = np.flatnonzero([bool(event and event.branches) for event in events])
        self.log_weights[opened] -= np.log(2)
        self._keep(np.r_[: len(events), opened])
        self._is_wary[len(events) :] = True

    def _keep(self, kept: Ints) -> None:
        chosen, x = self.members.chosen[kept], self.members.x[:, kept]
        self.members = Members(self._bank, self._substeps, chosen, self._sensing.nodes, x)
        self._sizes, self.log_weights = self._sizes[kept], self.log_weights[kept]
        self._is_wary, self._rerouting = self._is_wary[kept], None
