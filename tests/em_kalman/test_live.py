import datetime

import numpy as np
import pytest

from tests.support import cf_errors, round_trip
from xassim import InputError, LivePredictor


def feed(live, values, times=None):
    """Means and standard deviations on (2, time, ...)."""
    times = [None] * len(values) if times is None else times
    return np.stack([live.update(value, time) for value, time in zip(values, times, strict=True)], axis=1)


def test_one_value_at_a_time_equals_the_dataset_call(plant):
    ds = plant.astype(float)
    np.testing.assert_array_equal(feed(LivePredictor(), ds.power.values), ds.assim.em_kalman().to_dataarray())


def test_a_network_with_positions_and_skipped_samples_equals_the_dataset_call(sensors):
    ds = sensors.astype(float).drop_isel(time=[100, *range(300, 340)])
    live = LivePredictor(network=True, lat=ds.lat, lon=ds.lon)
    expected = ds.assim.em_kalman(network=True).to_dataarray()
    np.testing.assert_array_equal(feed(live, ds.ghi.values, ds.time.values), expected)


def test_its_state_saves_and_resumes_exactly(plant):
    values, live = plant.power.values, LivePredictor(steps=[1, "5s"], order=2)
    feed(live, values[:500])
    state = live.to_state()
    expected = feed(live, values[500:])
    np.testing.assert_array_equal(feed(LivePredictor.from_state(round_trip(state)), values[500:]), expected)
    assert cf_errors(state) == []


def test_states_pass_between_the_live_object_and_the_dataset_call(sensors):
    ds = sensors.astype(float)
    expected = ds.assim.em_kalman().to_dataarray()
    live = LivePredictor.from_state(ds.isel(time=slice(300)).assim.em_kalman(return_state=True)[1])
    np.testing.assert_array_equal(feed(live, ds.ghi.values[300:600]), expected[:, 300:600])
    rest = ds.isel(time=slice(600, None)).assim.em_kalman(state=live.to_state())
    np.testing.assert_array_equal(rest.to_dataarray(), expected[:, 600:])


@pytest.mark.parametrize("missing", [None, np.inf, -9999, -999.9, np.ma.masked])
def test_forms_of_a_missing_value(missing):
    expected = feed(LivePredictor(), [1.0, 2.0, np.nan, 4.0])
    np.testing.assert_array_equal(feed(LivePredictor(), [1, 2, missing, 4]), expected)


def test_forms_of_a_time():
    zone = datetime.timezone(datetime.timedelta(hours=2))
    forms = ["2024-06-01 08:00", np.datetime64("2024-06-01T08:00"), datetime.datetime(2024, 6, 1, 10, tzinfo=zone)]
    means = [LivePredictor(steps="10min", lat=47, lon=8).update(500.0, time).mean[0] for time in forms]
    assert means[0] == means[1] == means[2] > 510


@pytest.mark.parametrize(
    ("options", "sample", "message"),
    [
        ({"lat": 47}, (1.0,), "both lat= and lon="),
        ({"lat": 147, "lon": 8}, (1.0,), "swapped"),
        ({"lat": [1, 2], "lon": [1, 2, 3]}, (1.0,), "each of the 2 stations"),
        ({"lat": 47, "lon": 8}, (1.0,), "needs its time"),
        ({"interval": 1}, (1.0,), "not a duration"),
        ({"stations": ["a", "a"]}, (1.0,), "repeats"),
        ({"stations": 3}, ([1.0, 2.0],), "pass 3"),
        ({}, ("high",), "not a number"),
        ({}, (1.0, 1717228800), "not a date"),
    ],
)
def test_mistakes(options, sample, message):
    with pytest.raises(InputError, match=message):
        LivePredictor(**options).update(*sample)


def test_a_refused_sample_leaves_no_trace():
    live = LivePredictor()
    live.update(1.0, "2024-06-01T12:00:01")
    before = live.to_state()
    with pytest.raises(InputError, match="not after the last"):
        live.update(2.0, "2024-06-01T12:00:01")
    assert live.to_state().identical(before)
