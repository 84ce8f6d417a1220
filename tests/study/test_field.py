"""``experiment=field``, from its events to its store."""

import numpy as np
import pytest

import sweep
from sweep.estimation.multi_model.gains import Level, gains_of
from sweep.events.design import design_events
from sweep.events.ranking import equipment
from sweep.settings.compose import load_settings
from sweep.study.study import prepare
from tests.estimation.test_multi_model import tuned
from tests.light_load import light_load

FIELD = {"experiment": "field", "engine": "serial", "seed": 3, "simulation": {"duration": 1}}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("case", ["npcc", "wecc"])
def test_no_scored_line_or_unit_is_tuned_on(case):
    study = prepare(load_settings(["experiment=field", f"case={case}"]))
    scored, designed = study.events(), design_events(study.grid, study.settings.design)
    assert [event.kind for event in scored] == 30 * ["three_phase"] + 10 * ["generator_trip"]
    assert {event.kind for event in designed} == {"three_phase", "generator_trip"}
    assert not set(map(equipment, scored)) & set(map(equipment, designed))
    assert not study.has_gramians


@pytest.mark.parametrize("case", ["kundur", "wscc9"], ids=["with a DYR file", "with none"])
def test_every_kind_of_event_is_stored_and_replays(case, tmp_path):
    faults = {"count": 2, "kinds": ["line_loss", "bus_fault", "generator_trip"]}
    results = sweep.run_study(case, pmus=2, faults=faults, store=tmp_path, **FIELD)
    assert results.sizes["scenario"] == 3
    assert np.isin(results["event_identified"], [0, 1]).all()
    for label in results["scenario"].values:
        stored = results.sel({"method": "expected_error", "n_pmus": 2, "scenario": label})
        again = sweep.replay(tmp_path, "expected_error", 2, label)
        assert again.attrs["angle_rmse"] == pytest.approx(stored["angle_rmse"].item(), rel=1e-9)
        assert again.attrs["event_identified"] == stored["event_identified"].item()
        assert stored["machine_rmse"].isnull().sum() == ("generator_trip" in label)


def test_the_prediction_is_of_the_filter_that_runs():
    """Its own covariance, averaged over the horizon."""
    study, bank = tuned("case=kundur")
    options = {"stride": 1, "horizon": 1.5}
    table = sweep.place(
        "kundur", pmus=2, methods=["expected_error"], experiment="field",
        expected_error=options, design={"duration": 2},
    )  # fmt: skip
    (row,) = table.itertuples()
    rows = study.meters.channels_at([number - 1 for number in row.generators])
    gains = gains_of(bank, tuple(study.meters.channels[i] for i in rows), Level())
    own = np.sqrt(np.mean([gain.angle_variance for gain in gains.by_frame]))
    assert row.predicted_error == pytest.approx(own, rel=0.05)


def test_stages_and_a_lost_pmu_are_planned_for():
    options = {"nested": True, "survive_loss": True}
    table = sweep.place(
        "ieee14", pmus=[2, 3], methods=["expected_error"], expected_error=options, **FIELD
    )
    first, second = map(set, table["generators"])
    assert first < second


def test_with_another_case_the_worse_of_their_own_predictions_is_least(tmp_path):
    light = str(light_load("ieee14", tmp_path / "light.raw"))
    request = FIELD | {"pmus": 1, "methods": ["expected_error"], "design": {"faults": 4}}

    def best(case, **more):
        return next(sweep.place(case, **request, **more).itertuples())

    both = best("ieee14", expected_error={"other_cases": [light]})
    others = sorted({1, 2, 3, 4} - set(both.generators))
    own = best(light, sites={"forbidden": others})
    assert both.case_errors[1] == pytest.approx(own.predicted_error, rel=1e-6)
    assert both.predicted_error == pytest.approx(max(both.case_errors))
    assert both.proved_optimal
