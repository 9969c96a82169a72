"""Ground measurements from text tables, DataFrames and CF time series."""

from xassim._data.tables.api import read_stations

__all__ = ["read_stations"]
