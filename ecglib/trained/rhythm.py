"""The features ``"rhythm"``. A helper process imports this alone, so it needs few libraries."""

from itertools import cycle, pairwise

import numpy as np

from ecglib.features import neighbours
from ecglib.features.waveform import RATE, unit_height
from ecglib.models.deep.encoder import Encoder
from ecglib.record import ECG, Array

STRETCH = 30  # seconds of one lead for each answer about its rhythm


def rhythm_rows(ecg: ECG, beats: Array, *encoders: Encoder) -> tuple[Array, Array]:
    """The edges in seconds of equal stretches of a standardised ECG, and a row for each.

    A stretch is read in whichever of two leads has the steadier beats there. Several
    encoders take the stretches in turn.
    """
    n_stretches = max(round(ecg.duration / STRETCH), 1)
    edges = np.linspace(0, len(ecg.signal), n_stretches + 1, dtype=int)
    signal, rows = ecg.pick(*dict.fromkeys(neighbours.two_leads(ecg))).signal, []
    for (start, stop), encoder in zip(pairwise(edges), cycle(encoders)):
        inside = beats[(beats >= start) & (beats < stop)] - start
        leads = unit_height(signal[start:stop]).T
        odd = [neighbours.beat_summary(ECG(lead, RATE, "ECG"), inside)[-3:] for lead in leads]
        # The first lead, which shows P waves best, is kept unless it is flat or much noisier.
        best = int(len(odd) > 1 and (odd[1][2] < odd[0][2] - 0.7 or np.ptp(leads[0]) < 0.5))
        parts = encoder.features(leads[best][:, None]), neighbours.irregularity(inside), odd[best]
        rows.append(np.concatenate([*parts, neighbours.p_wave_steadiness(leads[best], inside)]))
    return edges / RATE, np.array(rows)
