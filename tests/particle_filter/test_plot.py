"""The picture of the learned density."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from xassim import InputError


def test_shows_that_brighter_means_darker(model):
    ax = model.assim.plot.joint_density(ax=Figure().subplots())
    albedo, clearness = ax.lines[0].get_data()
    assert np.interp(0.2, albedo, clearness) > 0.7 > 0.3 > np.interp(0.8, albedo, clearness)
    assert ax.get_xlabel() == "Albedo (-)"


def test_shows_the_sun_that_was_selected(model):
    assert model.sel(sun=0.5, half=0).assim.plot.joint_density(ax=Figure().subplots()).get_title() == "Sun at 30°"


def test_needs_a_model(result):
    with pytest.raises(InputError, match="fit_particle_filter"):
        result.assim.plot.joint_density()
