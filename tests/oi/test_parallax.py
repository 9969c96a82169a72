"""A scene displaced by plain trigonometry, with pvlib's sun."""

import numpy as np
import pvlib
import pytest
import xarray as xr

import xassim

HEIGHT, SATELLITE = 5000.0, -75.2


def towards(zenith, azimuth):
    return np.tan(zenith) * np.array([np.cos(azimuth), np.sin(azimuth)])


@pytest.fixture(scope="module")
def displaced():
    _, stations, truth = (ds.isel(time=slice(32, 66, 2)) for ds in xassim.examples.scene(days=1, sensors=40))
    lat, lon = float(truth.lat.mean()), float(truth.lon.mean())
    phi, apart = np.radians([lat, SATELLITE - lon])
    arc = np.arccos(np.cos(phi) * np.cos(apart))
    view = towards(
        np.arctan2(np.sin(arc), np.cos(arc) - 6371 / 42164), np.arctan2(np.sin(apart), -np.sin(phi) * np.cos(apart))
    )
    sun = np.radians(pvlib.solarposition.spa_python(truth.indexes["time"], lat, lon)[["zenith", "azimuth"]].values)
    index, frames = truth.assim.clearsky_index().clearsky_index, []
    for frame, angles in zip(index, sun, strict=True):
        north, east = HEIGHT * (towards(*angles) - view) / 111_195
        at = {"lat": frame.lat - north, "lon": frame.lon - east / np.cos(phi)}
        frames.append(frame.interp({dim: a.clip(frame[dim][0], frame[dim][-1]).values for dim, a in at.items()}).values)
    image = index.copy(data=np.array(frames, np.float32)) * truth.assim.clearsky().ghi_clear
    return xr.Dataset({"ghi": image.drop_attrs(deep=False)}), stations, truth


def error(result, truth):
    return float(np.sqrt(((result.ghi - truth.ghi)[:, 8:-8, 8:-8] ** 2).mean()))


@pytest.mark.parametrize("height", [HEIGHT, "fit"])
def test_the_height_is_recovered_and_the_error_falls(displaced, height):
    satellite, stations, truth = displaced
    out = satellite.assim.oi(stations, cloud_height=height, satellite_longitude=SATELLITE)
    assert np.median(out.cloud_height) == HEIGHT
    assert (abs(out.cloud_height - HEIGHT) <= 500).mean() > 0.8
    assert error(out, truth) < 0.4 * error(satellite.assim.oi(stations), truth)


def test_an_image_that_is_in_place_stays_there(displaced):
    _, stations, truth = displaced
    out = truth.assim.oi(stations, cloud_height="fit", satellite_longitude=SATELLITE)
    assert not out.cloud_height.any()


def test_points_cannot_be_shifted(displaced):
    stations = displaced[1]
    with pytest.raises(xassim.InputError, match="list of points"):
        stations.assim.oi(stations, cloud_height=HEIGHT, satellite_longitude=SATELLITE)
