"""Ours: a model of normal ECGs, which has seen no disease and says where an ECG is unlike them.

The chapter "The disease that nobody taught it" derives each check, and fits the model.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecglib.features.cycles import PARTS, Cycles
from ecglib.record import INDEPENDENT_LEADS, Array
from ecglib.signal.medians import median

*_WAVES, _REST = PARTS
CHECKS = ("shape", "blocked P wave", *_WAVES, "alternation", "baseline", "timing")
_N_TIMES = PARTS[_REST].stop
_N_LEADS = len(INDEPENDENT_LEADS)
_KNEE = 0.25  # mV
_BUMP_WIDTHS = (1.5, 3, 6)  # samples
_BLOCKED_P_DELAYS = np.linspace(-0.045, 0.015, 5)  # seconds from halfway between two P waves
_QUIETEST = 0.01  # mV of noise
_BUMPS = np.array(
    [
        np.exp(-0.5 * ((np.arange(_N_TIMES) - centre) / width) ** 2)
        for width in _BUMP_WIDTHS
        for centre in range(0, _N_TIMES, int(width))
    ]
)


class Oddity(NamedTuple):
    """The least normal place that one check found, in seconds from the start of the ECG."""

    check: str
    score: float  # above 1, it is past the check's limit
    part: str
    lead: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class ModelOfNormal:
    """A Gaussian cloud of median beats, and a limit for each of ``CHECKS``.

    Args:
        mean: Of the compressed beats, each flattened from (times, leads).
        precision: The inverse of their covariance.
        usual_gains: For each bump, the gain that normal beats seldom pass.
        limits: For each check, the score that they seldom pass.
    """

    mean: Array
    precision: Array
    usual_gains: Array
    limits: Mapping[str, float]

    def oddities(self, cycles: Cycles) -> list[Oddity]:
        """What each of ``CHECKS`` finds, in that order."""
        usual = median(cycles.waves)
        found = [self._shape(cycles, usual), self._blocked_p(cycles, usual)]
        found += [_unlike_the_others(cycles, usual, part) for part in _WAVES]
        alternations = (_alternation(cycles, part) for part in _WAVES)
        found += [max(alternations, key=lambda each: each.score)]
        found += [_baseline(cycles, usual), _timing(cycles)]
        return [each._replace(score=each.score / self.limits[each.check]) for each in found]

    @cached_property
    def _bump_covariances(self) -> Array:
        """For each bump, how its heights in the eight leads vary, given the rest of the beat."""
        blocks = self.precision.reshape(_N_TIMES, _N_LEADS, _N_TIMES, _N_LEADS)
        return np.linalg.inv(np.einsum("bt,tiuj,bu->bij", _BUMPS, blocks, _BUMPS, optimize=True))

    def _shape(self, cycles: Cycles, usual: Array) -> Oddity:
        """How much nearer to the cloud the median beat would be without one smooth bump."""
        pull = self.precision @ (_compressed(usual) - self.mean)
        pulls = _BUMPS @ pull.reshape(usual.shape)
        heights = np.einsum("bij,bj->bi", self._bump_covariances, pulls)
        gains = (heights * pulls).sum(axis=1) / self.usual_gains
        worst = gains.argmax()
        peak = _BUMPS[worst].argmax()
        part = next(name for name, samples in PARTS.items() if peak < samples.stop)
        lead = int(np.abs(heights[worst]).argmax())
        return _in_a_beat("shape", gains[worst], part, lead, cycles, len(cycles.waves) // 2)

    def _blocked_p(self, cycles: Cycles, usual: Array) -> Oddity:
        """How much nearer it would be without a copy of its own P wave, halfway to the next.

        That is measured by each beat's own interval, and by the usual one.
        """
        p_times = cycles.times[PARTS["P wave"]]
        p_wave = usual[PARTS["P wave"]]
        p_wave = p_wave - np.linspace(p_wave[0], p_wave[-1], len(p_wave))

        def gain(beats: Array, intervals: Array) -> float:
            delays = intervals / 2 + _BLOCKED_P_DELAYS[:, None]
            apart = cycles.times[:, None] - p_times - delays[..., None, None]
            copies = (1 - np.abs(apart) / (p_times[1] - p_times[0])).clip(0) @ p_wave
            tried = np.concatenate([[beats], beats - copies], dtype=self.precision.dtype)
            offsets = (_compressed(tried) - self.mean).reshape(-1, len(self.mean))
            distances = np.vecdot(offsets @ self.precision, offsets).reshape(len(tried), -1)
            as_it_is, *without = distances.mean(axis=1)
            return as_it_is - min(without)

        own = np.append(np.diff(cycles.centres), cycles.interval)
        score = max(gain(cycles.waves, own), gain(usual[None], own[-1:]))
        start, end = cycles.centres[0] + own[0] / 2 + p_times[[0, -1]]
        lead = INDEPENDENT_LEADS[np.ptp(p_wave, axis=0).argmax()]
        return Oddity("blocked P wave", score, "P wave", lead, start, end)


def _compressed(beats: Array) -> Array:
    """Tall waves shrink, since their sign says more than their height."""
    return (_KNEE * np.arcsinh(beats / _KNEE)).reshape(*beats.shape[:-2], -1)


def _unlike_the_others(cycles: Cycles, usual: Array, part: str) -> Oddity:
    """How far the two oddest beats lie from the median beat, in one part of it."""
    samples = PARTS[part]
    if part == "QRS complex":  # by its size, since the least misalignment changes its samples
        size = _size(usual[samples])
        in_each_lead = np.abs(_size(cycles.waves[:, samples]) - size) / (size.mean() + _QUIETEST)
        by_lead = np.broadcast_to(in_each_lead.mean(axis=1, keepdims=True), in_each_lead.shape)
    else:
        differences = cycles.waves - usual
        noise = _size(differences[:, PARTS[_REST]])
        noise = (noise + noise.mean(axis=0)) / 2 + _QUIETEST
        by_lead = in_each_lead = _size(differences[:, samples]) / noise
    two_oddest = np.sort(by_lead, axis=0)[-2:].mean(axis=0)
    beat = int(by_lead[:, two_oddest.argmax()].argmax())
    return _in_a_beat(part, two_oddest.max(), part, int(in_each_lead[beat].argmax()), cycles, beat)


def _alternation(cycles: Cycles, part: str) -> Oddity:
    """How much more a beat usually differs from the next one than from the one after."""
    waves = cycles.waves[:, PARTS[part]]
    from_next, from_next_but_one = (median(_size(waves[n:] - waves[:-n])) for n in (1, 2))
    ratios = from_next / (from_next_but_one + _QUIETEST)
    return _in_a_beat("alternation", ratios.max(), part, int(ratios.argmax()), cycles, 1)


def _baseline(cycles: Cycles, usual: Array) -> Oddity:
    """How far a typical beat lies from the median beat before its QRS complex, in mV."""
    differences = (cycles.waves - usual)[:, PARTS["P wave"]]
    by_beat = differences.std(axis=1)
    by_lead = median(by_beat)
    lead = int(by_lead.argmax())
    beat = int(by_beat[:, lead].argmax())
    return _in_a_beat("baseline", by_lead[lead], "P wave", lead, cycles, beat)


def _timing(cycles: Cycles) -> Oddity:
    """How far any interval is from the usual one. Those at the two ends can only be too long."""
    ratios = np.diff(cycles.edges).clip(1e-3) / cycles.interval
    ratios[[0, -1]] = ratios[[0, -1]].clip(1)
    unevenness = np.abs(np.log(ratios))
    worst = unevenness.argmax()
    return Oddity("timing", unevenness[worst], "", "II", *cycles.edges[worst : worst + 2])


def _size(waves: Array) -> Array:
    """The root mean square over the times."""
    return np.sqrt(np.square(waves).mean(axis=-2))


def _in_a_beat(check: str, score: float, part: str, lead: int, cycles: Cycles, beat: int) -> Oddity:
    start, end = cycles.centres[beat] + cycles.times[PARTS[part]][[0, -1]]
    return Oddity(check, score, part, INDEPENDENT_LEADS[lead], start, end)
