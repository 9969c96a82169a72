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


class Settings(NamedTuple):
    """The filter's parameters. Arrays hold one value per variable; variable 0 is the one that is updated."""

    correlations: Correlations
    inflation: np.ndarray
    static_std: np.ndarray
    loading: np.ndarray  # the correlation of a variable's static error with that of variable 0
    observation_std: np.ndarray
    hours: np.ndarray  # the lead times
    paper: bool = False  # the correlation-weighted mean in place of the solve


class Influence(NamedTuple):
    """What one run's measurements say; arrays have one row per measurement."""

    sites: np.ndarray  # indices into the reporting sites
    leads: np.ndarray
    directions: np.ndarray
    static: np.ndarray
    weights: np.ndarray  # (measurement, member)


def solve(
    members: np.ndarray, observed: np.ndarray, scale: np.ndarray, sites: Sites, seeds: np.ndarray, settings: Settings
) -> list[Influence]:
    """Weigh each run's measurements against each other.

    `members` is (run, variable, site, lead, member) at the reporting sites. `observed`, NaN where there is no
    measurement, and `scale`, the factor on the static standard deviation, lack the last axis.
    """
    noise, shuffle = _measured_noise(sites, members.shape[-1], settings), _shuffle(sites, members.shape[-1], settings)
    return [
        _solve_run(*run, sites, noise, shuffle, settings) for run in zip(members, observed, scale, seeds, strict=True)
    ]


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
            scores = shuffle(prior.anomalies, site, lead) + prior.static[:, None] * _dealt(draws, seed)
            if len(influence.leads):
                scores += _increments(prior, space.take(influence.sites, axis=-1), influence, settings)
            updated[run, part] = np.where(np.isnan(rows), np.nan, prior.to_values(scores)).reshape(
                -1, *members.shape[2:]
            )
    return updated


def _shuffle(sites: Sites, members: int, settings: Settings) -> Shuffle:
    """The paper leaves the members as they are."""
    shuffle = Shuffle.draw(settings.correlations, sites, settings.hours, members)
    return shuffle._replace(share=0.0) if settings.paper else shuffle


def _dealt(draws: np.ndarray, seed: int) -> np.ndarray:
    """The same draws serve every run, handed to the members in another order."""
    return draws.take(np.random.default_rng(seed).permutation(draws.shape[-1]), axis=-1)


def _measured_noise(sites: Sites, members: int, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Static noise and observation noise, each (variable, site, lead, member)."""
    streams = range(len(settings.loading))
    own = np.stack([StaticNoise(settings.correlations, settings.hours, members, k).at(sites) for k in streams])
    loading = settings.loading[:, None, None, None]
    sensor = np.zeros(own.shape)
    for k in np.flatnonzero(settings.observation_std).tolist():
        sensor[k] = standardise(white_noise(sites.keys, own.shape[2:], len(streams) + k))
    return loading * own[0] + np.sqrt(1 - loading**2) * own, sensor


def _solve_run(
    members: np.ndarray,
    observed: np.ndarray,
    scale: np.ndarray,
    seed: int,
    sites: Sites,
    noise: tuple[np.ndarray, np.ndarray],
    shuffle: Shuffle,
    settings: Settings,
) -> Influence:
    used = _most_recent(np.isfinite(observed) & np.isfinite(members).any(axis=-1))
    variables, site, leads = used
    prior = widen(
        members[used].astype(float), settings.inflation[variables], settings.static_std[variables] * scale[used]
    )
    around = prior.to_scores(observed[used][:, None] + np.outer(settings.observation_std[variables], [0, -1, 1]))
    measured, error = around[:, :1], (around[:, 2] - around[:, 1]) / 2
    static, sensor = (_dealt(draws[used], seed) for draws in noise)
    if settings.paper:
        measured = np.clip(measured, prior.scores[:, :1], -prior.scores[:, :1])
    weights = measured - (
        shuffle(prior.anomalies, site.copy(), leads.copy()) + prior.static[:, None] * static + error[:, None] * sensor
    )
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


def _increments(prior: Percentiles, space: np.ndarray, influence: Influence, settings: Settings) -> np.ndarray:
    """A C times the weights (eq. 3), a few sites at a time so that C stays in the processor's cache."""
    from xassim._ienkf.loops import blend

    leads = len(settings.hours)
    time = settings.correlations.in_time(settings.hours[:, None] - settings.hours[influence.leads])
    directions, static = prior.directions, prior.static.reshape(-1, leads)
    increments, step = np.empty(directions.shape), max(ROWS // leads, 1)
    for start in range(0, len(static), step):
        part, rows = slice(start, start + step), slice(start * leads, (start + step) * leads)
        products = (directions[rows] @ influence.directions.T).reshape(-1, leads, len(influence.leads))
        covariance = blend(products, static[part], influence.static, space[part], time).reshape(-1, products.shape[-1])
        increments[rows] = covariance @ influence.weights
        if settings.paper:
            increments[rows] /= np.maximum(np.abs(covariance).sum(axis=1, keepdims=True), 1.0)
    return increments
