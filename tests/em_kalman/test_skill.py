"""Accuracy, calibration and stability, on simulated records and on the public ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xassim
from tests.support import shared_data

DAY = 86400


def series(values):
    return xr.Dataset({"power": ("time", values)}, {"time": pd.date_range("2024", periods=len(values), freq="s")})


def scores(result, measured, during=slice(None)):
    """For each step: the RMSE over that of persistence, and the share of measurements in the 90% band."""
    ratios, shares = [], []
    for i, step in enumerate(result.attrs["steps"]):
        now, truth = measured.values[:-step][during], measured.values[step:][during]
        mean, std = (result[name].values[:-step, i][during] for name in (measured.name, f"{measured.name}_std"))
        scored = np.isfinite(truth - now) & (truth != 0)
        ratios.append(np.linalg.norm((mean - truth)[scored]) / np.linalg.norm((now - truth)[scored]))
        shares.append(np.mean((abs(mean - truth) <= 1.645 * std)[scored]))
    return np.array(ratios), np.array(shares)


@pytest.fixture(scope="module")
def field():
    return xassim.examples.sensor_network(minutes=60, sensors=20)[0]


@pytest.fixture(scope="module")
def day():
    """The plant from midnight to midnight."""
    return np.roll(xassim.examples.sensor_network(minutes=1440, sensors=1)[1].power.values, 9 * 3600)


def test_it_beats_persistence_with_a_calibrated_band(field):
    ratios, shares = scores(field.assim.em_kalman(), field.ghi, slice(1800, None))
    assert (ratios < [0.65, 0.95, 0.85]).all()
    assert abs(shares - 0.9).max() < 0.05


def test_the_network_helps_the_stations_downwind(field):
    alone, together = (field.assim.em_kalman(steps=10, network=network) for network in (False, True))
    gain = [
        np.divide(*(scores(r.isel(station=side), field.ghi[:, side], slice(1800, None))[0] for r in (together, alone)))
        for side in (slice(1), slice(10, None))
    ]
    assert 0.95 < gain[0] < 1.05
    assert gain[1] < 0.8


def test_the_network_learns_a_pure_delay_and_survives_the_loss_of_its_source(field):
    upwind = field.ghi.values[:, 0].astype(float)
    values = np.stack([upwind, 0.001 * np.roll(upwind, 10)], axis=1)
    values[2400:, 0] = np.nan
    pair = xr.Dataset({"power": (("time", "station"), values)}, {"time": field.time})
    result = pair.assim.em_kalman(steps=10, network=True).isel(station=1)
    assert scores(result, pair.power[:, 1], slice(1200, 2390))[0] < 0.25
    assert scores(result, pair.power[:, 1], slice(2500, None))[0] < 1.0


def test_a_week_with_nights_clipping_gaps_and_trips_ends_as_well_as_it_began(day):
    rng = np.random.default_rng(0)
    week = np.tile(day, 7).astype(float)
    week[2 * DAY : 4 * DAY] += rng.normal(0, 0.05, 2 * DAY)
    for start in rng.integers(DAY, 6 * DAY, 60):
        week[start : start + rng.integers(1, 2000)] *= rng.choice([np.nan, 0.0, 0.5])
    ds = series(week)
    result = ds.assim.em_kalman()
    assert np.isfinite(result.power.values[np.isfinite(week)]).all()
    assert result.power.max() < 1.06 * day.max()
    daily = [scores(result, ds.power, slice(k * DAY, (k + 1) * DAY)) for k in range(7)]
    assert all((ratios < 1).all() and abs(shares - 0.9).max() < 0.04 for ratios, shares in daily)
    np.testing.assert_allclose(daily[-1][0], daily[0][0], atol=0.03)
    assert (result.power[6 * DAY + 3600] == 0).all()


def test_it_returns_to_persistence_soon_after_the_sky_clears(field):
    clear = 900 + np.random.default_rng(0).normal(0, 0.3, 3600).cumsum()
    ds = series(np.r_[field.ghi.values[:, 0], clear])
    assert (scores(ds.assim.em_kalman(), ds.power, slice(4200, None))[0] < 1.15).all()


def test_with_a_position_long_steps_follow_the_sun_through_the_night():
    ds = xr.Dataset(coords={"time": pd.date_range("2024-06-01T09", periods=2880, freq="min"), "lat": 45.0, "lon": 8.0})
    ds["power"] = ("time", 0.004 * ds.assim.clearsky().ghi_clear.values.ravel())
    result = ds.assim.em_kalman(steps=["1h", "12h"])
    assert (scores(result, ds.power)[0] < 0.01).all()
    assert scores(ds.assim.em_kalman(steps="12h", clearsky=False), ds.power)[0] > 0.3


TICKS = np.arange(5000.0)
ODD = {
    "zeros": 0 * TICKS,
    "constant": 0 * TICKS + 3,
    "ramp": TICKS,
    "sine": np.sin(TICKS / 50),
    "square": TICKS // 500 % 2,
    "alternating": TICKS % 2,
    "growth": np.exp(TICKS / 200),
    "spike": np.where(TICKS == 2000, 1e9, np.cos(TICKS)),
}


@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("name", ODD)
def test_signals_that_make_the_statistics_singular_stay_finite_and_in_range(name, network):
    result = series(ODD[name]).assim.em_kalman(network=network).isel(init_time=slice(1, None))
    assert np.isfinite(result.to_dataarray()).all()
    assert abs(result.power).max() <= 1.06 * abs(ODD[name]).max()


def test_an_unstable_model_neither_spoils_a_ramp_nor_runs_away_in_its_gaps():
    ticks = np.arange(20_000.0)
    ds = series(np.where(ticks % 1000 > 750, np.nan, ticks))
    assert (scores(ds.assim.em_kalman(), ds.power)[0] < 0.5).all()


def test_the_band_widens_in_a_gap_and_predictions_stop_in_a_long_one(field):
    values = field.ghi.values[:, 0].copy()
    values[:5] = values[2000:2500] = np.nan
    result = series(values).assim.em_kalman(steps=1).isel(lead_time=0)
    assert np.flatnonzero(result.power.isnull()).tolist() == [*range(5), *range(2300, 2500)]
    assert result.power_std[2030] > 3 * result.power_std[1999]


@pytest.mark.parametrize(
    ("folder", "network", "limits"),
    [("melpitz", False, [0.8, 1, 1]), ("melpitz", True, [0.63, 0.7, 0.8]), ("pv_1hz", False, [0.56, 0.92, 0.95])],
)
def test_measured_records(folder, network, limits):
    ds = xr.load_dataset(shared_data(folder, "stations.nc"))
    (measured,) = ds.values()
    ratios, shares = scores(ds.assim.em_kalman(network=network), measured, slice(len(measured) // 2, None))
    assert (ratios < limits).all()
    assert abs(shares - 0.9).max() < 0.05
