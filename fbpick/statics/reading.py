"""Reads a survey's picks twice: to find its stations and refractors, and to sample each refractor."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.statics.inventory import Inventory, Sites
from fbpick.statics.offsets import Refractors, choose_refractors
from fbpick.traveltime.checks.cables import Arrivals, Reversal, find_reversals
from fbpick.traveltime.checks.elevations import Elevations, check_elevations
from fbpick.traveltime.fit import CannotFitError, checked_picks
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.sample import Observations, Sampler, joined

Stream = Callable[[], Iterable[Observations]]  # called once for each reading of the tables

_DIRECT_SHARE = 0.1  # of the memory for samples


class ReversedCableError(CannotFitError):
    """The positions of most receivers contradict their picks."""

    def __init__(self, receivers: Sites, reversals: list[Reversal]) -> None:
        super().__init__("most receivers seem to be in the wrong places")
        self.receivers = receivers
        self.reversals = reversals


class Evidence(NamedTuple):
    """What statics are computed from. The sites have their checked elevations."""

    sources: Sites  # `picks` counts the good ones at the refractors' offsets
    receivers: Sites
    elevations: Elevations
    reversals: list[Reversal]
    refractors: Refractors
    picks: Observations  # a sample of those at the refractors' offsets
    near_picks: Observations | None  # a sample of the nearer ones, which may be direct arrivals


def read_evidence(
    stream: Stream, layers: int, weathering_m_s: float | None, offsets_m: tuple[float, float] | None
) -> Evidence:
    """A velocity or offsets of None are taken from the picks. Raises `CannotFitError`."""
    sources, receivers, sample = _survey(stream)
    arrivals = Arrivals(
        shot=sources.index_of(sample.rays.shot_keys),
        receiver=receivers.index_of(station_keys(sample.rays.receiver)),
        time_ms=sample.time_ms,
    )
    reversals = find_reversals(sources.places, receivers.places, arrivals)
    if 2 * sum(run.last - run.first for run in reversals) >= len(receivers.keys):
        raise ReversedCableError(receivers, reversals)
    if np.isnan(receivers.places[:, 2]).all():
        raise CannotFitError("the receivers have no elevations")
    refractors = choose_refractors(sample, arrivals, receivers, layers, weathering_m_s, offsets_m)
    del sample, arrivals
    elevations = check_elevations(sources.places, receivers.places)
    sources.places[:, 2] = elevations.sources.elevation_m
    receivers.places[:, 2] = elevations.receivers.elevation_m
    picks, near_picks = _sample_refractors(stream, refractors, sources, receivers)
    return Evidence(sources, receivers, elevations, reversals, refractors, picks, near_picks)


def _survey(stream: Stream) -> tuple[Sites, Sites, Observations]:
    """All the sources, all the receivers, and a sample of the picks at all offsets."""
    sampler = Sampler()
    sources = Inventory(is_source=True)
    receivers = Inventory(is_source=False)
    for block in stream():
        sampler.add(block)
        sources.add(block.rays)
        receivers.add(block.rays)
    sample = checked_picks(sampler.sample())
    return sources.sites(), receivers.sites(), sample


def _sample_refractors(
    stream: Stream, refractors: Refractors, sources: Sites, receivers: Sites
) -> tuple[Observations, Observations | None]:
    """Also counts each site's picks. A shallow refractor has few, so each has its own sample."""
    edges_m = refractors.edges_m
    near = Sampler(_DIRECT_SHARE)
    samplers = [Sampler((1 - _DIRECT_SHARE) / (len(edges_m) - 1)) for _ in pairwise(edges_m)]
    for block in stream():
        near.add(block.chosen(block.rays.offset_m < edges_m[0]))
        is_used = (block.rays.offset_m >= edges_m[0]) & (block.rays.offset_m <= edges_m[-1])
        used = block.chosen(is_used & np.isfinite(block.time_ms) & block.rays.is_known)
        refractor = np.searchsorted(edges_m[1:-1], used.rays.offset_m)
        for index, sampler in enumerate(samplers):
            sampler.add(used.chosen(refractor == index))
        good = used.rays.chosen(used.is_good)
        np.add.at(sources.picks, sources.index_of(good.shot_keys), 1)
        np.add.at(receivers.picks, receivers.index_of(station_keys(good.receiver)), 1)
    samples = [sample for sampler in samplers if (sample := sampler.sample())]
    if not samples:
        raise CannotFitError("no pick lies at the refractor's offsets")
    return checked_picks(joined(samples)), near.sample()
