import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xassim

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
plt = pytest.importorskip("matplotlib.pyplot")

NOON = "2024-05-01 19:00"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def analysis(scene):
    _, _, truth = scene
    return truth.assign(ghi_std=(0.05 * truth.ghi).assign_attrs(units="W m-2"))


@pytest.fixture(scope="module")
def fleet():
    forecast, stations, _ = xassim.examples.wind_fleet(runs=3, farms=4, reporting=4, members=19, leads=5)
    return forecast.drop_vars("wind_speed"), stations


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def colour_at(ax, lon, lat):
    ax.figure.canvas.draw()
    x, y = ax.transData.transform((lon, lat))
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    return pixels[len(pixels) - int(y), int(x)] / 255


def test_the_overview_shows_each_field_with_its_stations_on_one_scale(scene, analysis):
    satellite, stations, _ = scene
    panels = analysis.assim.plot.overview(stations, background=satellite, time=NOON).axes
    (before, dots), (after, _), (change, innovations), (std, _) = (ax.collections for ax in panels)
    frame, background, measured = (ds.ghi.sel(time=NOON) for ds in (analysis, satellite, stations))
    for drawn, expected in [(before, background), (after, frame), (change, frame - background), (std, 0.05 * frame)]:
        np.testing.assert_allclose(drawn.get_array(), expected)
    under = background.sel(lat=stations.lat, lon=stations.lon, method="nearest")
    np.testing.assert_allclose(innovations.get_array().filled(np.nan), measured - under)
    assert before.get_clim() == after.get_clim() == dots.get_clim()
    assert change.get_clim() == innovations.get_clim() and sum(change.get_clim()) == 0
    assert all("W m⁻²" in ax.collections[0].colorbar.ax.get_ylabel() for ax in panels)


def curvilinear(ds):
    lat, lon = (a.variable.copy() for a in xr.broadcast(ds.lat, ds.lon))
    lat[:2, :2] = np.nan
    return ds.drop_vars(["lat", "lon"]).assign_coords(latitude=lat, longitude=lon).rename_dims(lat="y", lon="x")


@pytest.mark.parametrize(
    ("layout", "east"),
    [
        (lambda ds: ds.isel(lat=slice(None, None, -1)).transpose("lon", "lat", ...), 0),
        (lambda ds: ds.assign_coords(lon=(ds.lon + 110.9) % 360).sortby("lon"), 110.9),
        (lambda ds: ds.assign_coords(lon=(ds.lon + 110.9) % 360 - 180), 290.9),
        (curvilinear, 0),
        (lambda ds: ds.stack(point=["lat", "lon"]).reset_index("point"), 0),
    ],
    ids=["descending", "greenwich", "date line", "curvilinear", "points"],
)
def test_a_pixel_is_drawn_where_it_is(scene, layout, east):
    frame = xr.zeros_like(scene[0].sel(time=NOON))
    frame.ghi[4:7, 20:23] = 100
    ax = layout(frame).assim.plot.field(cmap="gray", vmin=0, vmax=100)
    left, right = ax.get_xlim()
    lon = left + (frame.lon.values[[21, 5]] + east - left) % 360
    assert right - left < 0.5
    assert colour_at(ax, lon[0], frame.lat[5])[0] > 0.9 > 0.1 > colour_at(ax, lon[1], frame.lat[5])[0]


def test_indices_and_pv_power_become_what_is_shown():
    satellite, stations, truth = xassim.examples.rooftops(days=1, shape=(12, 12), systems=2, sensors=1)
    time = "2024-05-01 18:00"
    for ds in (truth, truth.assim.clearsky_index()):
        dots = ds.assim.plot.field(stations, time=time).collections[1].get_array().filled(np.nan)
        expected = ds.sel(time=time).sel(lat=stations.lat, lon=stations.lon, method="nearest").to_dataarray()[0]
        np.testing.assert_allclose(dots, expected, rtol=0.2)
    assert abs(ds.assim.plot.increment(background=satellite).collections[0].get_array()).max() < 0.5


def test_a_series_has_the_pixel_its_band_and_the_measurements(scene, analysis):
    satellite, stations, _ = scene
    _, given = plt.subplots()
    ax = analysis.chunk(time=50).assim.plot.series(stations, station="S05", background=satellite, ax=given)
    site = stations.sel(station="S05")
    pixel = analysis.ghi.sel(lat=site.lat, lon=site.lon, method="nearest")
    assert ax is given and ax.get_ylabel() == "GHI (W m⁻²)"
    np.testing.assert_allclose(lines(ax)["Analysis"], pixel)
    np.testing.assert_allclose(lines(ax)["Measured"], site.ghi)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        pixel.max().item() * 1.08224, rel=1e-4
    )


def test_no_line_bridges_a_night_without_frames(scene):
    points = scene[1].fillna(0)
    ax = points.isel(time=(points.ghi.max("station") > 0).values).assim.plot.series(station="S01")
    assert np.isnan(lines(ax)["Field"]).sum() == 1


def test_a_fan_has_the_run_and_its_bands(fleet):
    forecast, stations = fleet
    run = forecast.power.isel(init_time=1, station=2)
    ax = forecast.assim.plot.fan(stations, station=run.station.item(), init_time=run.init_time, reference=forecast / 2)
    np.testing.assert_allclose(lines(ax)["Forecast"], run.mean("member"), rtol=1e-5)
    np.testing.assert_allclose(lines(ax)["Reference"], run.mean("member") / 2, rtol=1e-5)
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(run.max())
    assert len(lines(ax)["Measured"]) >= 4


def test_errors_by_lead(fleet):
    forecast, stations = fleet
    scores = forecast.assim.verify(stations, reference=forecast / 2)
    ax = scores.assim.plot.error_by_lead()
    scores.assim.plot.error_by_lead(ax=ax, label="Other")
    assert list(lines(ax)) == ["Forecast", "Reference", "Other"] and ax.get_xlabel() == "Lead time (h)"
    np.testing.assert_allclose(lines(ax)["Reference"], scores.reference_rmse_by_lead)
    np.testing.assert_allclose(lines(scores.assim.plot.error_by_lead(score="crps"))["Forecast"], scores.crps_by_lead)


def test_cross_validation_plots(scene):
    result = scene[0].assim.cross_validate(scene[1])
    legend = [text.get_text() for text in result.assim.plot.scatter().get_legend().get_texts()]
    assert legend[1] == f"Analysis, RMSE {result.rmse.item():.3g}"
    ax = result.assim.plot.skill()
    bars = {tick.get_text(): bar.get_height() for tick, bar in zip(ax.get_xticklabels(), ax.patches, strict=True)}
    assert bars == pytest.approx((100 * result.skill_by_station).to_series().to_dict())


def test_wrong_requests_name_the_remedy(scene, analysis, fleet):
    satellite, stations, _ = scene
    for call, message in [
        (lambda: satellite.assim.plot.uncertainty(), "ghi_std"),
        (lambda: satellite.assim.plot.field(time="2020-01-01"), "not among the times"),
        (lambda: satellite.assim.plot.field(time=3), "not a time"),
        (lambda: satellite.assim.plot.series(stations, station="nowhere"), "'S00'"),
        (lambda: satellite.assim.plot.series(), "pass stations"),
        (lambda: satellite.assim.plot.fan(stations), "series"),
        (lambda: satellite.assim.plot.scatter(), "cross_validate"),
        (lambda: fleet[0].assim.plot.series(), "fan"),
        (lambda: analysis.assim.plot.increment(background=satellite.isel(lat=slice(None, None, -1))), "another grid"),
    ]:
        with pytest.raises(xassim.InputError, match=message):
            call()


def test_without_matplotlib_the_error_says_what_to_install(scene, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        scene[0].assim.plot.field()


def test_importing_xassim_does_not_import_matplotlib():
    subprocess.run([sys.executable, "-c", "import sys, xassim; assert 'matplotlib' not in sys.modules"], check=True)
