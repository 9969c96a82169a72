"""The inverted ensemble Kalman filter on arrays: solve for the measurements' weights, then spread them (eq. 3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from xassim._ienkf.covariance import Correlations, Shuffle, Sites, StaticNoise, standardise, white_noise
from xassim._ienkf.percentiles import Percentiles, widen

MOST_MEASUREMENTS = 4000  # in one solve; beyond it each site's oldest ones are left out
JITTER = 1e-8  # keeps the solve regular when measurements are redundant
ROWS = 512  # sites x leads whose covariance with the measurements is held at a time
SITES = 64  # whose static noise is held at a time
# A float32 forecast is updated in single precision if that saves time, and no large weights have to cancel.
MANY_MEASUREMENTS, LARGEST_WEIGHT = 250, 200.0


class Settings(NamedTuple):
    """The filter's parameters. Arrays hold one value per variable; variable 0 is the one that is updated."""

    correlations: Correlations
    inflation: np.ndarray
    static_std: np.ndarray
    loading: np.ndarray  # the correlation of a variable's static error with that of variable 0
    hours: np.ndarray  # the lead times
    paper: bool = False  # the correlation-weighted mean in place of the solve


class Measured(NamedTuple):
    """The reporting sites' ensembles and measurements, on ([run,] variable, site, lead)."""

    members: np.ndarray  # with the members on a further axis
    values: np.ndarray  # NaN where there is no measurement
    std: np.ndarray  # of a measurement's error
    scale: np.ndarray  # the factor on the static standard deviation


class Influence(NamedTuple):
    """What one run's measurements say; arrays have one row per measurement."""

    sites: np.ndarray  # indices into the reporting sites
    leads: np.ndarray
    directions: np.ndarray
    static: np.ndarray
    weights: np.ndarray  # (measurement, member)


def solve(measured: Measured, sites: Sites, seeds: np.ndarray, settings: Settings) -> list[Influence]:
    """Weigh each run's measurements against each other."""
    members, uncertain = measured.members.shape[-1], np.count_nonzero(measured.std > 0, axis=(0, 2, 3))
    noise, shuffle = _measured_noise(sites, members, uncertain, settings), _shuffle(sites, members, settings)
    runs = map(Measured._make, zip(*measured, strict=True))
    return [_solve_run(run, seed, sites, noise, shuffle, settings) for run, seed in zip(runs, seeds, strict=True)]


def update(
    members: np.ndarray,
    scale: np.ndarray,
    sites: Sites,
    influences: Sequence[Influence],
    reporting: Sites,
    seeds: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """Update `members` (run, site, lead, member) of variable 0 at any sites."""
    updated = np.empty_like(members)
    noise = StaticNoise(settings.correlations, settings.hours, members.shape[-1], stream=0)
    for start in range(0, members.shape[1], SITES):
        part = slice(start, start + SITES)
        draws = noise.at(sites.take(part)).reshape(-1, members.shape[-1])
        space = settings.correlations.in_space(*sites.take(part).separation(reporting))
        shuffle = _shuffle(sites.take(part), members.shape[-1], settings)
        site, lead = np.divmod(np.arange(len(draws)), len(settings.hours))
        for run, (influence, seed) in enumerate(zip(influences, seeds, strict=True)):
            rows = members[run, part].reshape(draws.shape).astype(float)
            prior = widen(rows, settings.inflation[0], settings.static_std[0] * scale[run, part].ravel())
            origin = _origin(reporting, influence.sites, influence.leads, settings)
            scores = shuffle(prior.anomalies, site, lead, origin) + prior.static[:, None] * _dealt(draws, seed)
            if len(influence.leads):
                scores += _increments(prior, space.take(influence.sites, axis=-1), influence, settings, members.dtype)
            values = np.where(np.isnan(rows), np.nan, prior.to_values(scores))
            updated[run, part] = values.reshape(-1, *members.shape[2:])
    return updated


def _shuffle(sites: Sites, members: int, settings: Settings) -> Shuffle:
    """The paper leaves the members as they are."""
    shuffle = Shuffle.draw(settings.correlations, sites, settings.hours, members)
    return shuffle._replace(share=0.0) if settings.paper else shuffle


def _origin(reporting: Sites, sites: np.ndarray, leads: np.ndarray, settings: Settings) -> np.ndarray:
    """The mean position and lead of a run's measurements."""
    return np.column_stack([reporting.positions[sites], settings.hours[leads]]).sum(axis=0) / max(len(sites), 1)


def _dealt(draws: np.ndarray, seed: int) -> np.ndarray:
    """The same draws serve every run, handed to the members in another order."""
    return draws.take(np.random.default_rng(seed).permutation(draws.shape[-1]), axis=-1)


def _measured_noise(
    sites: Sites, members: int, uncertain: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Static noise and, for the `uncertain` variables, observation noise, each (variable, site, lead, member)."""
    streams = range(len(settings.loading))
    own = np.stack([StaticNoise(settings.correlations, settings.hours, members, k).at(sites) for k in streams])
    loading = settings.loading[:, None, None, None]
    sensor = np.zeros(own.shape)
    for k in np.flatnonzero(uncertain).tolist():
        sensor[k] = standardise(white_noise(sites.keys, own.shape[2:], len(streams) + k))
    return loading * own[0] + np.sqrt(1 - loading**2) * own, sensor


def _solve_run(
    measured: Measured,
    seed: int,
    sites: Sites,
    noise: tuple[np.ndarray, np.ndarray],
    shuffle: Shuffle,
    settings: Settings,
) -> Influence:
    used = _most_recent(np.isfinite(measured.values) & np.isfinite(measured.members).any(axis=-1))
    variables, site, leads = (np.ascontiguousarray(index) for index in used)
    members, values, std, scale = (array[used] for array in measured)
    prior = widen(members.astype(float), settings.inflation[variables], settings.static_std[variables] * scale)
    around = prior.to_scores(values[:, None] + np.outer(std, [0, -1, 1]))
    scores, error = around[:, :1], (around[:, 2] - around[:, 1]) / 2
    static, sensor = (_dealt(draws[used], seed) for draws in noise)
    if settings.paper:
        scores = np.clip(scores, prior.scores[:, :1], -prior.scores[:, :1])
    anomalies = shuffle(prior.anomalies, site, leads, _origin(sites, site, leads, settings))
    weights = scores - (anomalies + prior.static[:, None] * static + error[:, None] * sensor)
    loading = settings.loading[variables]
    if len(leads) and not settings.paper:
        covariance = _mutual_covariance(prior, variables, sites.take(site), leads, settings)
        covariance[np.diag_indices(len(leads))] += error**2 + JITTER
        factor = scipy.linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        weights = np.ascontiguousarray(scipy.linalg.cho_solve(factor, weights, check_finite=False))
    return Influence(site, leads, prior.directions, prior.static * loading, weights)


def _most_recent(present: np.ndarray) -> tuple[np.ndarray, ...]:
    """Index the same number of latest measurements of every series: as many as one solve can take, at least one."""
    age = np.cumsum(present[..., ::-1], axis=-1)[..., ::-1]
    kept = np.searchsorted(np.cumsum(np.bincount(age[present])), MOST_MEASUREMENTS, side="right") - 1
    return np.nonzero(present & (age <= max(kept, 1)))


def _mutual_covariance(
    prior: Percentiles, variables: np.ndarray, sites: Sites, leads: np.ndarray, settings: Settings
) -> np.ndarray:
    """The covariance of the measurements' scores with each other."""
    from xassim._ienkf.loops import blend

    directions, covariance = prior.directions, np.empty((len(leads), len(leads)))
    for variable, lead in np.unique(np.column_stack([variables, leads]), axis=0):
        rows = np.flatnonzero((variables == variable) & (leads == lead))
        link = np.where(variables == variable, 1.0, settings.loading[variable] * settings.loading[variables])
        space = settings.correlations.in_space(*sites.take(rows).separation(sites))
        time = settings.correlations.in_time(settings.hours[[lead], None] - settings.hours[leads])
        products = (directions[rows] @ directions.T).reshape(len(rows), 1, -1)
        covariance[rows] = blend(products, prior.static[rows].reshape(-1, 1), prior.static * link, space, time)[:, 0]
    return covariance


def _increments(
    prior: Percentiles, space: np.ndarray, influence: Influence, settings: Settings, dtype: np.dtype
) -> np.ndarray:
    """A C times the weights (eq. 3), a few sites at a time so that C stays in the processor's cache."""
    from xassim._ienkf.loops import blend

    leads = len(settings.hours)
    time = settings.correlations.in_time(settings.hours[:, None] - settings.hours[influence.leads])
    if len(influence.weights) < MANY_MEASUREMENTS or np.abs(influence.weights).max() > LARGEST_WEIGHT:
        dtype = np.dtype(float)
    arrays = prior.directions, prior.static.reshape(-1, leads), space, time, *influence[2:]
    directions, static, space, time, their_directions, their_static, weights = (a.astype(dtype) for a in arrays)
    increments, step = np.empty(directions.shape), max(ROWS // leads, 1)
    for start in range(0, len(static), step):
        part, rows = slice(start, start + step), slice(start * leads, (start + step) * leads)
        products = (directions[rows] @ their_directions.T).reshape(-1, leads, len(influence.leads))
        covariance = blend(products, static[part], their_static, space[part], time).reshape(-1, products.shape[-1])
        increments[rows] = covariance @ weights
        if settings.paper:
            increments[rows] /= np.maximum(np.abs(covariance).sum(axis=1, keepdims=True), 1.0)
    return increments
