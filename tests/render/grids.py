"""A small climate grid."""

import numpy as np
import pandas as pd
import xarray as xr

LATITUDES, LONGITUDES = [60.0, 50.0, 40.0], [0.0, 10.0, 20.0, 30.0]
WARMING = 0.02 + 0.001 * np.arange(12).reshape(3, 4)  # K per year


def write_grid():
    """Forty years of a grid that warms everywhere, with one cell masked."""
    dates = pd.date_range("1950", periods=40, freq="YS")
    values = np.random.default_rng(0).normal(np.arange(40)[:, None, None] * WARMING, 0.005)
    values[:, 0, 0] = np.nan
    axes = {"time": dates, "lat": LATITUDES, "lon": LONGITUDES}
    xr.DataArray(values, axes, name="tas", attrs={"units": "K"}).to_netcdf("grid.nc")
    return "grid.nc"
