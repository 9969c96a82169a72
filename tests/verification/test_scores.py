import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import cf_errors, round_trip
from xassim._verification.scores import format_table, score_table


def sample(seed, gaps=0.1, **sizes):
    rng = np.random.default_rng(seed)
    sizes = {"time": 200, "station": 4} | sizes
    values = np.where(rng.random(tuple(sizes.values())) < gaps, np.nan, rng.normal(size=tuple(sizes.values())))
    return xr.DataArray(values, {"station": list("abcd")}, tuple(sizes), attrs={"units": "W m-2"})


@pytest.mark.parametrize(("suffix", "keep"), [("", None), ("_by_station", ["station"]), ("_by_lead", ["lead_time"])])
def test_scores_equal_those_of_the_scores_package(suffix, keep):
    continuous = pytest.importorskip("scores.continuous")
    estimate, observation, reference = (sample(seed, lead_time=3) for seed in range(3))
    table = score_table(estimate, observation.T, reference=reference)
    observation = observation.where(estimate.notnull() & reference.notnull())
    baseline = continuous.rmse(reference, observation, preserve_dims=keep)
    expected = {
        "bias": continuous.additive_bias(estimate, observation, preserve_dims=keep),
        "mae": continuous.mae(estimate, observation, preserve_dims=keep),
        "rmse": continuous.rmse(estimate, observation, preserve_dims=keep),
        "reference_rmse": baseline,
        "skill": 1 - continuous.rmse(estimate, observation, preserve_dims=keep) / baseline,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(table[name + suffix], value)
    assert table["count" + suffix].sum() == observation.count()


def test_crps_of_an_ensemble_with_missing_members_equals_that_of_the_scores_package():
    probability = pytest.importorskip("scores.probability")
    ensemble, observation = sample(0, member=7), sample(1)
    expected = probability.crps_for_ensemble(ensemble, observation, "member", preserve_dims=["station"])
    np.testing.assert_allclose(score_table(ensemble, observation).crps_by_station, expected)


def test_a_normal_law_scores_like_a_large_sample_of_it():
    from scipy.stats import norm

    estimate, observation, std = sample(0), sample(1), 0.5 + abs(sample(2, gaps=0))
    members = estimate + std * xr.DataArray(norm.ppf(np.arange(1, 1000) / 1000), dims="member")
    normal, sampled = score_table(estimate, observation, std=std), score_table(members, observation)
    assert normal.crps == pytest.approx(sampled.crps.item(), rel=1e-3)
    assert normal.coverage == pytest.approx(sampled.coverage.item())
    assert score_table(estimate, observation, std=0 * std).crps == pytest.approx(normal.mae.item())


@pytest.mark.parametrize(("members", "expected"), [(9, 0.8), (19, 0.9), (50, 0.9)])
def test_coverage_of_a_reliable_ensemble(members, expected):
    table = score_table(sample(0, 0, time=3000, member=members), sample(1, 0, time=3000))
    assert table.coverage == pytest.approx(expected, abs=0.012)


def test_skies_sort_the_pairs():
    index = xr.DataArray([1.0, 0.95, 0.6, 0.1, np.nan], dims="time")
    table = score_table(xr.DataArray([1.0, 3, 5, 7, 9], dims="time"), 0 * index.fillna(0), sky_index=index)
    assert table.bias_by_sky.to_series().to_dict() == {"clear": 2, "partly cloudy": 5, "overcast": 7}
    assert table["count"] == 5


def test_a_station_without_pairs_has_no_scores_and_all_prints_and_saves():
    leads = {"lead_time": pd.to_timedelta([0, 90], "min")}
    estimate, observation = (sample(seed, lead_time=2).assign_coords(leads) for seed in (0, 1))
    observation[:, 2] = np.nan
    table = score_table(estimate, observation, reference=observation + 2, std=0 * estimate + 1, sky_index=observation)
    lines = {line.split()[0]: line.split()[1:] for line in format_table(table).splitlines() if line}
    assert lines["c"] == ["0", *"-------"]
    assert float(lines["all"][3]) == pytest.approx(table.rmse.item(), rel=0.01)
    assert {"0h", "90min", "overcast"} < set(lines)
    assert cf_errors(table) == []
    xr.testing.assert_equal(round_trip(table), table)
