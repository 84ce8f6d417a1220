"""The bank of filters, against a plain Kalman filter, the exact networks and hard records."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sweep.engines.serial import SerialEngine
from sweep.estimation.multi_model import gains, kept, weighing
from sweep.estimation.multi_model.gains import Level
from sweep.estimation.multi_model.members import Members
from sweep.estimation.multi_model.rerouting import Rerouting
from sweep.estimation.multi_model.running import Running
from sweep.estimation.multi_model.sensing import Sensing
from sweep.estimation.multi_model.weighing import run_bank
from sweep.estimation.problem import Estimate
from sweep.estimation.tuning import Tuning
from sweep.events.networks import postfault_network
from sweep.events.selection import event_named
from sweep.records.record import Record
from sweep.settings.compose import load_settings
from sweep.sites.channels import Channel
from sweep.study.progress import silent
from sweep.study.stages.design import Design
from sweep.study.stages.runs import Preparation, RunSetup
from sweep.study.stages.scenarios import scenario_of
from sweep.study.study import prepare
from tests.estimation.extended import slopes

NOWHERE = np.zeros(0, dtype=int)


@cache
def tuned(*overrides):
    study = prepare(load_settings(["experiment=field", "seed=5", "pmus=1", *overrides]))
    tuning = Design(study, lambda: SerialEngine(1), silent).tuning
    return study, Preparation.of(study, tuning, 0).prepared


def setup_of(study, event, clearing=0.1, **simulation):
    event = event_named(study.grid, event) if isinstance(event, str) else event
    options = study.settings.simulation.model_copy(update=simulation)
    faults = study.settings.faults.model_copy(update={"far_clearing": clearing})
    trajectory = study.truth.simulate(study.grid, event, faults, options, 5)
    return replace(RunSetup.of(scenario_of(study, event), study, trajectory), simulation=options)


def scored(bank, setup, points):
    """The bank's scores, and the error with no PMU."""
    estimate = run_bank(bank, setup.record(0, points), 1).estimate
    at_rest = Estimate(np.tile(estimate.states[0], (len(estimate.states), 1)))
    return setup.score(0, estimate, points), setup.score(0, at_rest).angle_rmse


@pytest.mark.parametrize("kind", ["generator", "bus"])
@pytest.mark.parametrize("has_gap", [False, True])
def test_with_one_hypothesis_on_a_linear_model_it_is_a_plain_kalman_filter(
    kind, has_gap, monkeypatch
):
    """Changes of a millionth make the model linear. A gap is exact in the frame where it begins."""
    study, bank = tuned("case=kundur", "model.controls=false", f"sites.kind={kind}")
    monkeypatch.setattr(gains, "RENEWAL", 1)
    monkeypatch.setattr(weighing, "NO_FAULT", -1)
    names = ("events", "taps", "nodes", "injection")
    only = replace(bank.hypotheses, **{k: getattr(bank.hypotheses, k)[:1] for k in names})
    bank, model, mismatch = replace(bank, hypotheses=only), bank.model, bank.mismatch
    n, points, substeps = model.n_states, (0, 2), 8
    rows, readings = study.meters.channels_at(points), study.readings.at(points)
    rest = np.pad(model.prefault_state, (0, len(mismatch.currents)))

    def step(x):
        forced = replace(model, fixed_current=x[:, n:] @ mismatch.currents)
        return np.hstack([forced.step(x[:, :n], 1 / 60, substeps), bank.linear.decay * x[:, n:]])

    def measure(x):
        added = readings.as_rows(x[:, n:] @ mismatch.channels[:, rows])
        return readings.of(model, x[:, :n]) + added

    f, h, random = slopes(step, rest), slopes(measure, rest), np.random.default_rng(1)
    std, spread = bank.tuning.initial
    p, q = np.diag(std**2) + spread.T @ spread, np.diag(bank.tuning.process_std**2)
    noise = np.hypot(readings.noise, mismatch.noise[rows][readings.part // 2])
    true, x = random.multivariate_normal(0 * rest, p), 0 * rest
    expected, measured = [x], [0 * noise]
    for frame in range(1, 61):
        true = f @ true + bank.tuning.process_std * random.standard_normal(len(rest))
        z = h @ true + noise * random.standard_normal(len(noise))
        z[(readings.point == 2) & has_gap & (frame == 60)] = np.nan
        x, p, seen = f @ x, f @ p @ f.T + q, np.isfinite(z)
        gain = np.linalg.solve((h @ p @ h.T + np.diag(noise**2))[seen][:, seen], h[seen] @ p).T
        x, p = x + gain @ (z - h @ x)[seen], p - gain @ h[seen] @ p
        expected.append(x)
        measured.append(z)

    at_rest = study.meters.at_rest[rows]
    changes = np.array(measured).take(np.argsort(readings.part), axis=1).view(complex)
    channels = tuple(study.meters.channels[i] for i in rows)
    record = Record(channels, at_rest[None], at_rest + 1e-6 * changes, 1 / 60)
    found = (run_bank(bank, record, substeps).estimate.states - rest[:n]) * 1e6
    expected = np.array(expected)[:, :n]
    assert (np.abs(found - expected) < 0.005 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("case", ["kundur", "ieee14"])
def test_each_hypothesis_reads_as_its_own_network_does(case):
    study, bank = tuned(f"case={case}", "sites.kind=bus")
    meters, grid, events = study.meters, study.grid, bank.hypotheses.events
    members = Members(bank, 1, np.arange(len(events)), NOWHERE)
    x = grid.model.prefault_state.copy()
    x[: grid.model.n_machine_states] += 0.1 * np.cos(np.arange(grid.model.n_machine_states))
    members.x[: len(x)] = x[:, None]
    assert {event.kind for event in events[1:]} == {"line_loss", "generator_trip", "bus_fault"}
    for event, read in zip(events, members.read_again(Sensing.of(bank, meters.channels))):  # noqa: B905
        network = postfault_network(grid, event) if event else grid.network
        model = grid.model_on(network)
        exact = meters.as_phasors(meters.readings(network, model).of(model, x))
        np.testing.assert_allclose(read, exact, atol=1e-4, err_msg=str(event))


def test_what_a_hypothesis_reroutes_counts_as_noise_in_a_wary_correction():
    """As a Kalman gain's S would grow, were the change in its own network's readings noise."""
    study, bank = tuned("case=kundur", "sites.kind=bus")
    grid, events = study.grid, bank.hypotheses.events
    channels = tuple(Channel(bus) for bus in (1, 7, 9))
    found = gains.gains_of(bank, channels, Level())
    gain, nodes = found.at(20), found.sensing.nodes
    members = Members(bank, 1, np.arange(len(events)), NOWHERE)
    innovations = np.random.default_rng(0).normal(size=(6, len(events)))
    white = members.rerouting(found.sensing, gain, members.chosen).discount(
        gain.whiten @ innovations
    )
    s, errors = np.linalg.inv(gain.whiten.T @ gain.whiten), np.sqrt(15 * gain.angle_variance)
    for event, ours, innovation in zip(events, white.T, innovations.T, strict=True):
        network = postfault_network(grid, event) if event else grid.network
        change = (network.voltage_map() - grid.network.voltage_map())[nodes] * errors
        rows = np.kron(change.real, np.eye(2)) + np.kron(change.imag, [[0, -1], [1, 0]])
        expected = np.linalg.solve(s + rows @ rows.T, innovation)
        np.testing.assert_allclose(gain.whiten.T @ ours, expected, rtol=1e-3, err_msg=str(event))
    assert np.abs(white - gain.whiten @ innovations).max() > 1


def test_a_wary_filter_joins_after_the_screening_and_wins_only_if_it_predicts_better(monkeypatch):
    study, bank = tuned("case=kundur")
    record = setup_of(study, "5-6:2 three_phase", duration=2).record(0, (0, 2))
    both = run_bank(bank, record, 1).estimate.states[:, :4]
    monkeypatch.setattr(Rerouting, "discount", lambda self, white: -white)  # which runs away
    astray = run_bank(bank, record, 1).estimate.states[:, :4]
    monkeypatch.setattr(Running, "_add_wary", lambda self: None)
    plain = run_bank(bank, record, 1).estimate.states[:, :4]
    np.testing.assert_allclose(both[:31], plain[:31], atol=1e-12)
    assert np.abs(both - plain)[31:].max() > 1e-4
    np.testing.assert_allclose(astray[60:], plain[60:], atol=1e-4)


def test_with_mismatch_the_currents_at_a_bus_add_up_under_every_hypothesis():
    study, bank = tuned("case=kundur", "sites.kind=bus")
    members = Members(bank, 1, np.arange(len(bank.hypotheses.events)), NOWHERE)
    members.x[bank.model.n_states :] = bank.tuning.initial.rows[0, bank.model.n_states :, None]
    for bus in (3, 6):  # which have no load
        currents = tuple(c for c in study.meters.channels if c.bus == bus and not c.is_voltage)
        read = members.read_again(Sensing.of(bank, currents))
        signs = [1 if current.to_bus else -1 for current in currents]
        np.testing.assert_allclose(read @ signs, 0, atol=1e-4)


@pytest.mark.parametrize(
    "event",
    ["7-8:1 three_phase", "9-10:1 line_to_ground", "bus 8 bus_fault", "gen 3 generator_trip"],
)
@pytest.mark.parametrize("dropouts", [0.0, 0.2])
def test_it_names_the_event_and_follows_it(event, dropouts):
    """The unit that trips has a PMU, and takes its area to the brink of collapse."""
    study, bank = tuned("case=kundur", "sites.kind=bus")
    scores, unaided = scored(bank, setup_of(study, event, dropouts=dropouts), (0, 2, 6, 8))
    assert scores.event_identified
    assert scores.angle_rmse < (0.33 if "trip" in event else 0.2) * unaided
    assert scores.within_two_std > (0.5 if "trip" in event else 0.85)


def test_the_deviations_allow_for_what_a_lone_pmu_cannot_check():
    study, bank = tuned("case=kundur")
    setups = [setup_of(study, event) for event in study.events()]
    shares = [scored(bank, setup, (i,))[0].within_two_std for setup in setups for i in range(4)]
    assert 0.9 < np.mean(shares) < 0.99


@pytest.mark.parametrize(("watched", "flies"), [([0], True), ([2], False)])
def test_a_machine_that_is_cut_off_flies_away_only_where_a_pmu_sees_it(watched, flies):
    study, bank = tuned("case=kundur")
    step_up = [event and event.place for event in bank.hypotheses.events].index("1-5")
    members = Members(bank, 1, np.array([step_up]), study.grid.network.source_nodes[watched])
    for _ in range(60):
        members.predict()
    assert (np.ptp(members.x[:4, 0] - bank.model.prefault_state[:4]) > 2 * np.pi) == flies


@pytest.mark.parametrize("outages", [1, 2])
def test_it_runs_with_some_or_all_pmus_silent(outages):
    study, bank = tuned("case=kundur")
    setup = setup_of(study, "7-8:1 three_phase", pmu_outages=outages, duration=1)
    scores, unaided = scored(bank, setup, (0, 2))
    assert scores.angle_rmse < (0.7 if outages == 1 else 1.2) * unaided


def test_it_bears_an_event_that_is_no_hypothesis():
    study, bank = tuned("case=kundur")
    one, other = (event_named(study.grid, f"{k} three_phase") for k in ("7-8:1", "9-10:1"))
    both = replace(one, branches=one.branches + other.branches)
    scores, unaided = scored(bank, setup_of(study, both), (0, 1, 2, 3))
    assert scores.angle_rmse < 0.25 * unaided


def test_it_follows_machines_that_slip():
    study, bank = tuned("case=kundur")
    setup = setup_of(study, "6-7:1 three_phase", clearing=1.2, duration=2)
    swing = setup.trajectory.states[:, :4] - bank.model.prefault_state[:4]
    assert np.ptp(swing[-1]) > 2 * np.pi
    estimate = run_bank(bank, setup.record(0, (0, 1, 2, 3)), 1).estimate
    assert np.isfinite(estimate.states).all()
    assert np.ptp(estimate.states[-1, :4] - estimate.states[0, :4]) > 2 * np.pi


def test_after_mere_switching_it_adds_less_noise_than_there_is_swing():
    study, bank = tuned("case=ieee14")
    for line in ("9-14", "13-14", "4-7"):
        scores, unaided = scored(bank, setup_of(study, f"{line} line_loss"), (0, 3))
        assert scores.angle_rmse < unaided, line


def test_the_calm_gains_compete_only_at_the_cases_own_dispatch(monkeypatch):
    study, bank = tuned("case=ieee14")
    record = setup_of(study, "13-14 line_loss", duration=1).record(0, (0, 3))
    turn = np.exp([0.3j * (each.bus == record.channels[0].bus) for each in record.channels])
    records = record, replace(record, quiet=record.quiet * turn, phasors=record.phasors * turn)
    own, other = (run_bank(bank, each, 1).estimate.states for each in records)
    monkeypatch.setattr(weighing, "NO_FAULT", -1)
    usual = run_bank(bank, record, 1).estimate.states
    np.testing.assert_allclose(other, usual, atol=1e-5)
    assert np.abs(own - usual).max() > 1e-3


def test_no_estimate_depends_on_a_later_frame_or_on_an_instruments_lasting_error():
    study, bank = tuned("case=kundur")
    record = setup_of(study, "7-8:1 three_phase", duration=1).record(0, (0, 2))
    whole = run_bank(bank, record, 1).estimate
    for frames in (3, 12, 40):
        part = run_bank(bank, replace(record, phasors=record.phasors[:frames]), 1).estimate
        np.testing.assert_array_equal(part.states, whole.states[:frames])
        np.testing.assert_array_equal(part.angle_std, whole.angle_std[:frames])
    error = np.exp(2j) * np.array([1.05 if each.is_voltage else 1 for each in record.channels])
    other = replace(record, quiet=record.quiet * error, phasors=record.phasors * error)
    np.testing.assert_allclose(run_bank(bank, other, 1).estimate.states, whole.states, atol=1e-5)


def test_a_placements_gains_outlast_any_number_of_others(monkeypatch):
    study, bank = tuned("case=kundur", "sites.kind=bus")
    bank, channels = replace(bank), study.meters.channels
    monkeypatch.setattr(kept, "MOST_NEW", 2)
    ours = [kept.shared_gains(bank, channels[:1], Level()) for _ in range(2)]
    others = [kept.shared_gains(bank, channels[:k], Level()) for k in range(2, 7)]
    assert ours[0] is ours[1] is kept.shared_gains(bank, channels[:1], Level())
    assert kept.shared_gains(bank, channels[:2], Level()) is not others[0]


def test_a_tuning_comes_back_from_its_tables():
    tuning = tuned("case=kundur")[1].tuning
    np.testing.assert_equal(Tuning.from_tables(*tuning.as_tables(), 4), tuning)
