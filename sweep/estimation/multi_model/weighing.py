"""One record through the bank: the weighted mean of its filters, and the likeliest event."""

from typing import NamedTuple

import numpy as np

from sweep.arrays import Complexes, Floats
from sweep.estimation.multi_model.bank import Bank
from sweep.estimation.multi_model.calibration import delivering
from sweep.estimation.multi_model.gains import Gains, Level
from sweep.estimation.multi_model.running import HOPELESS, REVIEW_FRAMES, Running
from sweep.estimation.multi_model.sensing import Sensing
from sweep.estimation.problem import Estimate
from sweep.estimation.scores import about_centre
from sweep.events.event import Event
from sweep.events.ranking import equipment
from sweep.records.record import Record
from sweep.sites.channels import Channel

# The tuning is for ordinary faults and trips. Filters of another level join in when there is a sign
# of it, and compete. After mere switching the model errs far less, and the usual gains would add
# more noise than there is swing. Near a collapse it errs far more, and they would drag the rotors.
CALM, SEVERE = Level(model=0.1), Level(readings=15.0)
NO_FAULT = 0.15  # of a usual bolted one
SAME_DISPATCH = 0.05  # ten times instruments' errors; at another one no model is nearly exact
STRAINED = 9.0  # mean square of the whitened innovations
SIGNS_FROM = 0.1  # s, by when a fault has shown
# Of the swing, an error that lasts and that white noise in Q cannot stand for. It is what the
# reported deviations lacked on grids of 4 to 48 machines, with data that were 10% off.
UNSEEN = 0.1
FEW_BUSES = 4  # with a PMU. Fewer check the model less, and that share grows in proportion


class Weighed(NamedTuple):
    estimate: Estimate
    predicted: Complexes  # (frames + 1, channels) of those that were asked for, in the case's terms


def run_bank(bank: Bank, record: Record, substeps: int, asked: tuple[Channel, ...] = ()) -> Weighed:
    """Each frame's estimate is the filters' weighted mean, by the readings up to that frame."""
    model, frames = bank.model, len(record.phasors)
    n, g = model.n_states, model.n_generators
    order = np.argsort(list(map(repr, record.channels)))  # so that a file's own changes no digit
    record = record.only(order[delivering(record)[order]])
    states, spread = np.tile(model.prefault_state, (frames, 1)), np.zeros((frames, g))
    others = Sensing.of(bank, asked) if asked else None
    predicted = np.tile(others.at_rest if others else np.zeros(0, dtype=complex), (frames, 1))
    if not record.channels:
        return Weighed(Estimate(states, spread + bank.mismatch.swing), predicted)
    groups, tried = [usual := Running(bank, record, substeps, Level())], set[Level]()
    with np.errstate(all="ignore"):
        for frame in range(1, frames):
            for group in groups:
                group.advance(frame)
            for level in _called_for(usual, frame, bank.interval) - tried:
                tried.add(level)
                groups.append(Running(bank, record, substeps, level))
                for earlier in range(1, frame + 1):
                    groups[-1].advance(earlier)
            if len(groups) > 1:  # The usual filters stay, since errors can change later.
                least = usual.log_weights.max() - HOPELESS
                groups = [group for group in groups if group.log_weights.max() >= least]

            weights = _weights(groups)
            kept = weights > 0
            x = np.hstack([group.members.x[:n] for group in groups])[:, kept]
            states[frame] = x @ weights[kept]
            spread[frame] = weights[kept] @ about_centre(model, x[:g].T - states[frame, :g]) ** 2
            if others:
                read = np.vstack([group.members.read_again(others) for group in groups])
                predicted[frame] = weights[kept] @ read[kept]
        spread[1:] += _own_variance(bank, usual.gains, states)
    return Weighed(Estimate(states, np.sqrt(spread), *_likeliest(bank, groups)), predicted)


def _called_for(usual: Running, frame: int, interval: float) -> set[Level]:
    is_screened = usual.gains.screen.is_due(frame)
    if frame * interval < SIGNS_FROM or not (is_screened or frame % REVIEW_FRAMES == 0):
        return set()
    if usual.miss(frame) > STRAINED:
        return {SEVERE}
    is_calm = usual.fault_size < NO_FAULT and usual.departure < SAME_DISPATCH
    return {CALM} if is_screened and is_calm else set()


def _own_variance(bank: Bank, gains: Gains, states: Floats) -> Floats:
    """Of each angle from frame 1 on, were the hypothesis known.

    A model's errors grow with the swing so far. Calm readings do not lower the figure, since the
    grid may be less calm where no PMU sees it.
    """
    g, frames = bank.model.n_generators, np.arange(1, len(states))
    swings = about_centre(bank.model, states[1:, :g] - states[0, :g])
    square = (np.cumsum(np.square(swings).mean(axis=1)) / frames)[:, None]
    tuned = np.array([gains.at(frame).angle_variance for frame in frames.tolist()])
    unseen = UNSEEN * max(1, FEW_BUSES / len(np.unique(gains.sensing.nodes)))
    return tuned * (1 + square / bank.mismatch.swing**2) + unseen**2 * square


def _weights(groups: list[Running]) -> Floats:
    logarithms = np.concatenate([group.log_weights for group in groups])
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum()


def _likeliest(bank: Bank, groups: list[Running]) -> tuple[Event | None, float]:
    """Its weight is that of all filters with the same equipment out of service."""
    events = [bank.hypotheses.events[i] for group in groups for i in group.members.chosen.tolist()]
    out, weights = [event and equipment(event) for event in events], _weights(groups)
    totals = np.array([[one == other for other in out] for one in out]) @ weights
    best = np.lexsort([weights, totals])[-1]
    return events[best], float(totals[best])
