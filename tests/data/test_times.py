import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xassim
from xassim._data.alignment import align
from xassim._data.fields import read_field
from xassim._data.stations import read_observations
from xassim._data.times import Times, as_duration

STAMPS = pd.date_range("2024-06-01 10:00", periods=4, freq="h")


def series(time, values=(1.0, 2.0, 3.0, 4.0)):
    return xr.Dataset({"ghi": ("time", list(values))}, {"time": time, "lat": 47.0, "lon": 8.0})


def means(start, periods, length):
    begin = pd.date_range(start, periods=periods, freq=length).as_unit("ns").to_numpy()
    return Times(begin, begin, begin + pd.Timedelta(length).to_timedelta64())


def instants(start, periods, step):
    return Times.instants(pd.date_range(start, periods=periods, freq=step))


def aligned(source, target, values, **options):
    return align(source, target, **options)(np.asarray(values, float)[:, None])[:, 0]


@pytest.mark.parametrize(
    "time",
    [
        STAMPS.tz_localize("UTC").tz_convert("Asia/Kolkata"),
        STAMPS.as_unit("s"),
        STAMPS.as_unit("ns") - pd.Timedelta("3us"),
        STAMPS.strftime("%Y-%m-%dT%H:%M").to_numpy(str),
        xr.date_range("2024-06-01 10:00", periods=4, freq="h", use_cftime=True),
        xr.Variable("time", np.arange(4), {"units": "hours since 2024-06-01 10:00"}),
    ],
)
def test_any_form_of_stamps_gives_the_same_times(time):
    np.testing.assert_array_equal(read_field(series(time)).times.stamp, STAMPS.to_numpy())


def test_numbers_are_not_times():
    with pytest.raises(xassim.InputError, match="not dates"):
        read_field(series([0, 1, 2, 3]))


@pytest.mark.parametrize(("label", "start"), [("start", "10:00"), ("center", "09:30"), ("end", "09:00")])
def test_with_interval(label, start):
    times = read_field(series(STAMPS).assim.with_interval("1h", label=label)).times
    assert times.start[0] == np.datetime64(f"2024-06-01T{start}")
    assert (times.seconds == 3600).all()


def test_lost_or_stale_bounds_are_not_passed_over():
    hourly = series(STAMPS).assim.with_interval("1h", label="end")
    with pytest.warns(xassim.XassimWarning, match="lost its time bounds"):
        read_field(hourly[["ghi"]])
    with pytest.raises(xassim.InputError, match="do not enclose"):
        read_field(hourly.assign_coords(time=STAMPS + pd.Timedelta("2h")))


@pytest.mark.parametrize("value", [3, "3", "soon", None, "NaT"])
def test_a_duration_needs_a_unit(value):
    with pytest.raises(xassim.InputError, match="not a duration"):
        as_duration("cutoff", value)


def test_repeats_merge_only_if_they_agree():
    twice = STAMPS[[1, 0, 1, 2]]
    assert read_observations(series(twice, [2, 1, np.nan, 3])).values.ravel().tolist() == [1, 2, 3]
    with pytest.raises(xassim.InputError, match="tz="):
        read_observations(series(twice, [2, 1, 5, 3]))
    with pytest.raises(xassim.InputError, match="drop_duplicates"):
        read_field(series(twice))


def test_finer_means_are_averaged_and_a_gap_is_not_bridged():
    values = np.arange(18.0)
    values[8] = np.nan
    result = aligned(means("2024-06-01", 18, "10min"), means("2024-06-01", 4, "1h"), values)
    np.testing.assert_allclose(result, [2.5, np.nan, 14.5, np.nan])


def test_finer_instants_are_integrated():
    result = aligned(instants("2024-06-01", 121, "1min"), means("2024-06-01", 2, "1h"), np.arange(121))
    np.testing.assert_allclose(result, [30, 90])


def test_near_stamps_match_within_the_tolerance_and_no_further():
    source, target = (
        instants("2024-06-01", 6, "10min")[np.array([0, 1, 2, 4, 5])],
        instants("2024-06-01 00:02", 3, "15min"),
    )
    np.testing.assert_array_equal(aligned(source, target, [0, 1, 2, 4, 5]), [0, 2, np.nan])
    np.testing.assert_array_equal(aligned(source, target, [0, 1, 2, 4, 5], tolerance="2min"), [0, np.nan, np.nan])


def test_daily_means_cannot_correct_instants():
    with pytest.raises(xassim.InputError, match="means over 1D"):
        align(means("2024-06-01", 3, "1D"), instants("2024-06-01", 48, "1h"))


def test_no_common_time_shows_both_ranges():
    with pytest.raises(xassim.InputError, match=r"2023-06-01.*2024-06-01"):
        align(instants("2023-06-01", 5, "1h"), instants("2024-06-01", 5, "1h"))
