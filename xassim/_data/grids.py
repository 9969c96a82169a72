"""Where the values of a dataset are: regular, curvilinear and projected grids, and lists of points."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xassim._data.errors import InputError, listing
from xassim._data.units import conversion, parse_unit

EARTH_RADIUS = 6371.0  # km

# For each coordinate: its CF standard names, then its usual names.
COORDINATES = {
    "lat": (("latitude",), ("lat", "latitude", "xlat", "xlat_m", "nav_lat", "lats")),
    "lon": (("longitude",), ("lon", "longitude", "xlong", "xlong_m", "nav_lon", "lons", "long")),
    "altitude": (("surface_altitude", "altitude"), ("altitude", "elevation", "alt", "hgt", "hgt_m", "orog", "hsurf")),
    "x": (("projection_x_coordinate", "projection_x_angular_coordinate", "grid_longitude"), ("x", "rlon")),
    "y": (("projection_y_coordinate", "projection_y_angular_coordinate", "grid_latitude"), ("y", "rlat")),
}
_DEGREES = {"lat": ("degrees_north", "degree_north"), "lon": ("degrees_east", "degree_east")}


@dataclass(frozen=True)
class Grid:
    """Positions in degrees (longitude from -180 to 180) and altitudes in metres, NaN where unknown.

    The three arrays have one axis for each of `dims` and broadcast to `shape`, so a regular grid stays small.
    Points have one dimension, and `ids` as text where they have identifiers.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    lat: np.ndarray
    lon: np.ndarray
    altitude: np.ndarray
    ids: np.ndarray | None = None

    @classmethod
    def points(cls, lat: np.ndarray, lon: np.ndarray, altitude: np.ndarray | None = None) -> "Grid":
        lat, lon = np.atleast_1d(lat).astype(float), wrap(np.atleast_1d(lon).astype(float))
        height = np.full(lat.shape, np.nan) if altitude is None else np.atleast_1d(altitude).astype(float)
        return cls(("station",), lat.shape, lat, lon, height)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def located(self) -> bool:
        """Whether any position is known."""
        return bool(np.isfinite(self.lat).any() and np.isfinite(self.lon).any())

    @property
    def labels(self) -> np.ndarray:
        """What to call each point in a message or a model."""
        return np.arange(self.size).astype(str) if self.ids is None else self.ids

    def flat(self) -> "Grid":
        """Every pixel as a point."""
        lat, lon, altitude = (np.broadcast_to(a, self.shape).ravel() for a in (self.lat, self.lon, self.altitude))
        return Grid(self.dims if len(self.dims) == 1 else ("pixel",), (self.size,), lat, lon, altitude, self.ids)

    def take(self, index: np.ndarray) -> "Grid":
        """The points at some flat indices."""
        at = np.unravel_index(index, self.shape)
        lat, lon, altitude = (np.broadcast_to(a, self.shape)[at] for a in (self.lat, self.lon, self.altitude))
        return Grid(("station",), lat.shape, lat, lon, altitude, None if self.ids is None else self.ids[index])

    def window(self, where: dict[str, slice]) -> "Grid":
        """The part that a block of `map_blocks` covers."""
        slices = [where.get(dim, slice(None)) for dim in self.dims]

        def cut(a: np.ndarray) -> np.ndarray:
            return a[tuple(s if n > 1 else slice(None) for s, n in zip(slices, a.shape, strict=True))]

        shape = tuple(len(range(n)[s]) for s, n in zip(slices, self.shape, strict=True))
        ids = None if self.ids is None else self.ids[slices[0]]
        return replace(self, shape=shape, lat=cut(self.lat), lon=cut(self.lon), altitude=cut(self.altitude), ids=ids)


def wrap(degrees: np.ndarray) -> np.ndarray:
    """Longitudes, or their differences, from -180 to 180."""
    return np.where(abs(degrees) >= 180, (degrees + 180) % 360 - 180, degrees)


def unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The upward direction at each position, in Earth-fixed axes, on a last axis of three."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack(np.broadcast_arrays(np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)), axis=-1)


def cartesian(grid: Grid) -> np.ndarray:
    """Positions in km on (pixel, 3). Distances between them are chords, which keep correlations positive definite."""
    return np.broadcast_to(EARTH_RADIUS * unit_vectors(grid.lat, grid.lon), (*grid.shape, 3)).reshape(-1, 3)


def find_coordinate(ds: xr.Dataset, kind: str, dims: Sequence[Hashable], time_dim: str | None = None) -> str | None:
    """The variable that holds one of `COORDINATES` on (some of) `dims`. A scalar counts only for a single point."""
    standard_names, names = COORDINATES[kind]
    single = all(ds.sizes[dim] == 1 for dim in dims)
    found = [
        str(name)
        for name, v in ds.variables.items()
        if v.dtype.kind in "fiu"
        and set(v.dims) <= {*dims, time_dim if kind not in ("x", "y") or name in ds.coords else None}
        and (set(v.dims) & set(dims) or single or (name in ds.coords and str(name).lower() in names))
        and (
            str(name).lower() in names
            or v.attrs.get("standard_name") in standard_names
            or str(v.attrs.get("units")) in _DEGREES.get(kind, ())
        )
    ]
    return min(found, key=lambda name: (name.lower() not in names, -ds[name].ndim), default=None)


def without_levels(ds: xr.Dataset, dims: list[str]) -> list[str]:
    """Leave out dimensions of size one that are not spatial, such as a band or the height of a 2 m temperature."""
    others = [dim for dim in ds.dims if dim not in dims]
    positions = filter(None, (find_coordinate(ds, kind, [*dims, *others]) for kind in ("lat", "lon", "x", "y")))
    spatial = {"station", *(dim for name in positions for dim in ds[name].dims)}
    return [dim for dim in dims if ds.sizes[dim] > 1 or dim in spatial] or dims[-1:]


def grid_mapping_name(ds: xr.Dataset, var: str) -> str | None:
    """The variable that describes the projection of `var`."""
    stated = str(ds[var].attrs.get("grid_mapping") or ds[var].encoding.get("grid_mapping")).split(":")[0]
    others = [str(n) for n, v in ds.variables.items() if "grid_mapping_name" in v.attrs or "crs_wkt" in v.attrs]
    return stated if stated in ds.variables else others[0] if len(others) == 1 else None


def read_grid(
    ds: xr.Dataset,
    var: str,
    dims: Sequence[Hashable],
    *,
    time_dim: str | None = None,
    required: bool = True,
    role: str = "dataset",
) -> Grid:
    """The positions of `var` along its spatial `dims`. With no `dims` it is one point, on the dimension "station"."""

    def read(kind: str) -> xr.Variable | None:
        name = find_coordinate(ds, kind, dims, time_dim)
        fixed = None if name is None else _fixed_in_time(ds[name], time_dim)
        if name and fixed is None and name != "elevation":  # that one is the sun's, as pvlib names it
            raise InputError(f"{name!r} changes with time; split the data where the positions move.")
        return fixed

    lat, lon, x, y = read("lat"), read("lon"), read("x"), read("y")
    mapping = grid_mapping_name(ds, var)
    if (lat is None or lon is None) and mapping and x is not None and y is not None:
        lat, lon = _unproject(ds[mapping], x, y)
    if lat is None or lon is None:
        if required:
            raise InputError(
                f"{var!r} of the {role} has no position: among {listing(ds.coords)} there is no lat and lon, nor x and "
                "y with a CF grid mapping; add them with ds.assign_coords(lat=..., lon=...)."
            )
        lat = lon = xr.Variable((), np.nan)
    spanned = {*lat.dims, *lon.dims}
    extra = [dim for dim in dims if dim not in spanned and ds.sizes[dim] > 1]
    if extra and (spanned or len(extra) > 1):
        raise InputError(f"{var!r} of the {role} also varies along {listing(extra)}; select one value with ds.isel().")
    return _assemble(ds, tuple(map(str, dims)), lat, lon, read("altitude"), role)


def _assemble(
    ds: xr.Dataset, dims: tuple[str, ...], lat: xr.Variable, lon: xr.Variable, height: xr.Variable | None, role: str
) -> Grid:
    def spread(variable: xr.Variable) -> np.ndarray:
        return np.atleast_1d(variable.set_dims(dims).values.astype(float))

    altitude = spread(xr.Variable((), np.nan) if height is None else height)
    if height is not None:
        altitude = altitude * conversion("altitude", height.attrs.get("units"), "m")[0]
    phi, lam = (np.where(abs(a) < 999, a, np.nan) for a in (spread(lat), spread(lon)))
    if (abs(phi) > 90).any() or (abs(lam) > 540).any():
        raise InputError(f"The latitudes of the {role} reach {np.nanmax(abs(phi)):g}; are lat and lon swapped?")
    altitude = np.where((altitude > -500) & (altitude < 9000), altitude, np.nan)
    grid = Grid(dims or ("station",), tuple(ds.sizes[dim] for dim in dims) or (1,), phi, wrap(lam), altitude)
    return replace(grid.flat(), ids=_identifiers(ds, dims)) if len(dims) <= 1 else grid


def _fixed_in_time(coordinate: xr.DataArray, time_dim: str | None) -> xr.Variable | None:
    """A position that is repeated along time, perhaps with gaps, without that dimension; None if it moves."""
    if time_dim not in coordinate.dims:
        return coordinate.variable
    first, last = (coordinate.variable.isel({time_dim: i}) for i in (0, -1))
    if coordinate.ndim <= 2:
        values, axis = coordinate.values, coordinate.get_axis_num(time_dim)
        first, last = (first.copy(data=extreme.reduce(values, axis)) for extreme in (np.fmin, np.fmax))
    return first if np.allclose(first, last, atol=1e-4, equal_nan=True) else None


def _identifiers(ds: xr.Dataset, dims: tuple[str, ...]) -> np.ndarray | None:
    roles = [n for n, v in ds.variables.items() if v.attrs.get("cf_role") == "timeseries_id" and v.dims == dims]
    names = [n for n in (*roles, *dims, "station", "station_id") if n in ds.variables and ds[n].dims == dims]
    return np.array([as_identifier(i) for i in np.atleast_1d(ds[names[0]].values)], str) if names else None


def as_identifier(value: object) -> str:
    """A station's identifier as text, whether it came as text, bytes or a number."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(int(value) if isinstance(value, float | np.floating) and value.is_integer() else value).strip()


def _unproject(mapping: xr.DataArray, x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    import pyproj

    attrs = mapping.attrs
    try:
        crs = pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The grid mapping {mapping.name!r} is not valid CF ({error}); add lat and lon.") from None
    unit = parse_unit(x.attrs.get("units"))
    angular = unit.kind == "angle" if unit else bool(abs(x).max() < 1)
    if attrs.get("grid_mapping_name") == "geostationary" and angular:
        scale = float(attrs["perspective_point_height"])
    else:
        scale = unit.scale / crs.axis_info[0].unit_conversion_factor if unit and crs.is_projected else 1.0
    dims = dict(y.sizes) | dict(x.sizes)
    east, north = (v.set_dims(dims).values.astype(float) * scale for v in (x, y))
    geographic = crs.source_crs if crs.is_derived and crs.is_geographic else crs.geodetic_crs
    lon, lat = pyproj.Transformer.from_crs(crs, geographic, always_xy=True).transform(east, north)
    return xr.Variable(tuple(dims), lat), xr.Variable(tuple(dims), lon)
