"""What the satellite gives, and the predictor z that the filter makes of it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xassim._data.blocks import Where, map_blocks
from xassim._data.errors import InputError
from xassim._data.fields import Field, read_field
from xassim._data.grids import Grid
from xassim._data.times import Times
from xassim._data.units import conversion
from xassim._solar.indices import own_clear_sky
from xassim._solar.measurements import check_interval
from xassim._solar.sky import sky

# The kinds of input in order of preference, and the quantities of each. Any other variable is taken as counts.
KINDS = {
    "albedo": ("albedo",),
    "radiance": ("radiance",),
    "counts": ("counts",),
    "irradiance": ("ghi", "clearsky_index", "clearness_index"),
}
SOLAR_CONSTANT = 1366.1  # W m-2, as in pvlib


class Predictor(NamedTuple):
    """z is the satellite's value times `scale` over the extraterrestrial irradiance; with no `scale`, the value."""

    kind: str
    variable: str
    units: str
    scale: float

    def __call__(self, values: np.ndarray, ghi_extra: np.ndarray) -> np.ndarray:
        return values * self.scale / np.where(ghi_extra > 0, ghi_extra, np.nan) if self.scale else values

    @property
    def attributes(self) -> dict[str, str]:
        """The CF attributes of z."""
        names = {"irradiance": "clearness index of the satellite", "radiance": "apparent albedo from radiance"}
        own = f"{self.variable} for an overhead sun" if self.scale else self.variable
        return {"long_name": names.get(self.kind, own), "units": "1"}


def read_satellite(ds: xr.Dataset, var: str | None, trained: Predictor | None = None) -> Field:
    """Find the satellite's variable; with a model, that which it was `trained` on."""
    kinds = [*([trained.kind] if trained else []), *KINDS]
    if var is None and trained and isinstance(ds, xr.Dataset) and trained.variable in ds.data_vars:
        var = trained.variable
    field = read_field(ds, var, list(dict.fromkeys(quantity for kind in kinds for quantity in KINDS[kind])))
    if not field.grid.located:
        raise InputError(f"No pixel of {field.name!r} has a position; check lat and lon, or the grid mapping.")
    if trained and _kind(field) != trained.kind:
        raise InputError(
            f"The model learned from {trained.kind}, but {field.name!r} is taken as {_kind(field)}; "
            f"pass var=, rename it to {KINDS[trained.kind][0]!r} if it is that, or fit a model on it."
        )
    if _kind(field) == "irradiance":
        check_interval(field.times)
    return field


def candidates(field: Field) -> list[Predictor]:
    """The predictors worth trying. Counts and reflectances come both with and without the sun's cosine in them."""
    kind = _kind(field)
    scales = {"irradiance": [1.0], "radiance": [np.pi]}.get(kind, [0.0, SOLAR_CONSTANT])  # eq. 2 and eq. 3
    units = "W m-2" if kind == "irradiance" else field.units or ""
    return [Predictor(kind, field.name, units, scale) for scale in scales]


def satellite_values(field: Field, units: str) -> xr.Variable:
    """The field's values in `units`; an index becomes irradiance."""
    if field.quantity in ("clearsky_index", "clearness_index"):
        own = own_clear_sky(field) if field.quantity == "clearsky_index" else []
        shared, outputs = (field.times, field.grid, field.quantity), {"ghi": (field.dims, field.data.dtype)}
        return map_blocks(_irradiance_block, shared, field.data, *own, along=field.dims, outputs=outputs)["ghi"]
    scale, offset = conversion(field.name, field.units, units)
    return field.data if (scale, offset) == (1, 0) else field.data * scale + offset


def irradiance_of(index: np.ndarray, quantity: str, times: Times, grid: Grid) -> np.ndarray:
    """The irradiance that a clear-sky or a clearness index stands for."""
    return index * sky(times, grid, "ineichen" if quantity == "clearsky_index" else None, np.float64).ghi_clear


def _irradiance_block(
    shared: tuple[Times, Grid, str], where: Where, index: np.ndarray, own: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    times, grid, quantity = shared
    if own is not None:
        return {"ghi": index * own}
    return {"ghi": irradiance_of(index, quantity, times[where["time"]], grid.window(where))}


def _kind(field: Field) -> str:
    return next((kind for kind, quantities in KINDS.items() if field.quantity in quantities), "counts")
