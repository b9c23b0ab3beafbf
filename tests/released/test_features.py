"""A kind of feature that a stored model can name never changes.

features.npz holds what each kind gave for these simulated ECGs when it was first released.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.beats import find_beats
from ecglib.io.recording import Recording
from ecglib.models.deep.encoder import Encoder
from ecglib.trained.files import load_model
from ecglib.trained.inputs import FEATURES, describe
from ecglib.trained.scan import excerpts, scan

HERE = Path(__file__).parent
ECGS = {
    "ectopic": {"symbols": "NNANNVNNNVVNN", "seed": 1},
    "noisy fibrillation": {"fs": 250, "findings": {"AFIB": 1}, "noise": 0.12, "seed": 2},
    "fast block": {"symbols": "L" * 20 + "A" + "R" * 5, "heart_rate": 150, "fs": 360, "seed": 3},
    "three beats": {"symbols": "NVN", "heart_rate": 40, "seed": 4},
}


def encoder_for(kind):
    encoder = load_model(HERE / "models/own_network.json").encoder
    if kind == "rhythm":  # which reads one lead
        first_lead = {"stem.0.weight": encoder.weights["stem.0.weight"][:, :, :1]}
        return Encoder(encoder.weights | first_lead, encoder.strides, encoder.dilation)
    return encoder if kind in ("network", "resting", "measured") else None


def rows_of(kind, case):
    ecg = simulate_ecg(**ECGS[case]).ecg
    if kind not in ("beats", "context"):
        return describe(ecg, kind, encoder_for(kind))
    rows = []
    for leads in (ecg, ecg.pick("I")):
        (piece,) = map(scan, excerpts(Recording.of(leads)))
        # The scan leaves out faulty leads. A kind is what it makes of the leads that it is given.
        piece = replace(piece, sound=piece.filtered, beats=find_beats(piece.filtered))
        rows.append(piece.context if kind == "context" else piece.features)
    return np.vstack(rows)


@pytest.mark.parametrize("case", ECGS)
@pytest.mark.parametrize("kind", FEATURES)
def test_a_kind_gives_the_numbers_that_it_gave(kind, case):
    released = np.load(HERE / "features.npz")[f"{kind}, {case}"]
    assert released.size
    np.testing.assert_allclose(rows_of(kind, case), released, rtol=1e-3, atol=1e-3)
