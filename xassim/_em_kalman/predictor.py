"""The stages in a row: trend, EM and Kalman filter, network, blend. Batch, dask and live use all run through here."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from xassim._em_kalman.arrays import LONGEST_GAP, Floats, Integers, new_blend, new_network, new_system, new_trend
from xassim._em_kalman.compiled import compiled
from xassim._em_kalman.curve import Curve
from xassim._em_kalman.settings import Settings

# The weights of the clear sky's, the model's and the network's change before any error is on record.
_PRIOR = {False: np.array([1.0, 0.75, 0.0]), True: np.array([1.0, 0.25, 0.75])}
_PIECE = 500_000  # predictions at a time, which bounds the temporary arrays


class Predictor:
    """Predicts for some stations, and learns as it goes. Times are nanoseconds since 1970, or None if unknown."""

    def __init__(self, settings: Settings) -> None:
        stations, steps = settings.sites.size, settings.steps
        self.settings = settings
        self.first_time: int | None = None
        self.last_time: int | None = None
        self.trend = new_trend(stations)
        self.system = new_system(stations, settings.order, len(steps))
        self.blend = new_blend(stations, steps)
        self.network = new_network(stations, steps) if settings.network else None
        self._curve = Curve(settings)

    def arrays(self) -> dict[str, Any]:
        """All that it remembers, by name. These are the arrays themselves, not copies."""
        stages = (self.trend, self.system, self.blend, self.network)
        return {name: array for stage in stages if stage for name, array in stage._asdict().items()}

    def take(self, stations: np.ndarray) -> "Predictor":
        """A copy for some of the stations; a network needs them all."""
        part = Predictor(replace(self.settings, sites=self.settings.sites.take(stations)))
        part.first_time, part.last_time = self.first_time, self.last_time
        for target, source in zip(part.arrays().values(), self.arrays().values(), strict=True):
            target[:] = source[stations]
        return part

    def advance(self, stamps: Integers, values: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Take in later samples on (time, station), with any gaps; returns mean and std on (2, time, step, station)."""
        settings = self.settings
        out = np.empty((2, len(stamps), len(settings.steps), values.shape[1]), dtype)
        if not len(stamps):
            return out
        times, rows = self._without_gaps(stamps)
        span = max(64, _PIECE // out[0, 0].size) * settings.interval
        start = 0
        while start < len(times):
            stop = int(np.searchsorted(times, min(int(times[start]) + span, int(times[-1]) + 1)))
            given = slice(*np.searchsorted(rows, [start, stop]))
            padded = np.full((values.shape[1], stop - start), np.nan)
            padded[:, rows[given] - start] = values[given].T
            out[:, given] = self.step(times[start:stop], padded).transpose(0, 2, 3, 1)[:, rows[given] - start]
            start = stop
        return out

    def _without_gaps(self, stamps: Integers) -> tuple[Integers, Integers]:
        """The stamps with those of absent samples put in, and the row of each given one.

        Once predictions have stopped and the last of them has lapsed, more missing samples change nothing.
        """
        interval = self.settings.interval
        previous = np.r_[stamps[0] - interval if self.last_time is None else self.last_time, stamps[:-1]]
        most = LONGEST_GAP + self.settings.steps.max() + 2
        counts = np.rint((stamps - previous) / interval).clip(1, most).astype(np.int64)
        rows = counts.cumsum() - 1
        times = previous.repeat(counts) + interval * (np.arange(rows[-1] + 1) - (rows - counts).repeat(counts))
        times[rows] = stamps
        return times, rows

    def step(self, times: Integers, values: Floats) -> Floats:
        """Take in the next samples, on (station, time); returns mean and std on (2, station, time, step)."""
        kernels, steps, memory = compiled(), self.settings.steps, float(self.settings.memory)
        if self.first_time is None:
            self.first_time = int(times[0])
        self.last_time = int(times[-1])
        clear = self._curve(times, self.first_time)
        split = kernels.trend.detrend(values, clear, memory, self.trend)
        doubt, own = kernels.fit.filter_and_learn(split.anomaly, split.active, steps, memory, self.system)
        if self.network:
            neighbours = kernels.network.neighbour_changes(split, steps, memory, self.network)
        else:
            neighbours = np.zeros(own.shape)
        prior = _PRIOR[self.settings.network]
        return kernels.blend.predict(values, clear, split, doubt, own, neighbours, prior, steps, memory, self.blend)
