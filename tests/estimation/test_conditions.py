"""What PMUs deliver in the field, and what every filter makes of it."""

import numpy as np
import pytest

import sweep
from sweep.events.simulation import SimulationOptions
from sweep.records.simulated import simulated_record
from sweep.sites.readings import Meters


def record_of(grid, defaults, seed, **changes):
    options = SimulationOptions(**defaults.simulation.model_dump() | changes)
    meters = Meters.of(grid, "bus", options)
    exact = meters.sense(grid.network, np.tile(grid.phasors, (options.frames + 1, 1)))
    return meters, simulated_record(meters, exact, options, (seed,))


@pytest.mark.parametrize("share", [0.01, 0.3, 0.95])
def test_each_pmu_loses_its_share_of_frames_in_bursts(kundur, defaults, share):
    meters, record = record_of(kundur, defaults, 1, dropouts=share, duration=200)
    lost = np.isnan(record.phasors)
    assert lost.mean() == pytest.approx(share, rel=0.15)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() > 5
    same = (lost[:, :, None] == lost[:, None]).all(axis=0)
    np.testing.assert_array_equal(same, meters.point[:, None] == meters.point)


def test_a_phasors_error_lasts_from_the_quiet_time_on(kundur, defaults):
    errors = []
    for seed in range(10):
        meters, record = record_of(kundur, defaults, seed, pmu_bias=0.005, measurement_noise=1e-9)
        assert len(record.quiet) * record.interval == pytest.approx(2)
        np.testing.assert_allclose(record.phasors[-120:], record.quiet, atol=1e-7)
        errors += list(np.log(record.phasors[0] / meters.at_rest))
    assert [np.std(np.real(errors)), np.std(np.imag(errors))] == pytest.approx([0.005] * 2, rel=0.1)


@pytest.mark.parametrize("kind", ["srukf", "modal", "multi_model"])
def test_every_filter_bears_missing_samples(kind):
    settings = {"estimator": {"kind": kind}, "design": {"faults": 3}}
    whole, gappy = (
        sweep.estimate("kundur", [1, 3], **settings, simulation={"dropouts": share})
        for share in (0, 0.2)
    )
    assert gappy["readings"].isnull().all("channel").any()
    assert gappy.attrs["angle_rmse"] != whole.attrs["angle_rmse"]
    assert gappy.attrs["angle_rmse"] < 0.1 * gappy["true_angle"].std("time").mean()
