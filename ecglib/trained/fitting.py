"""The steps that make a model, whether it is to ship or is a reader's own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib.cache import cached
from ecglib.confidence.referral import Referral
from ecglib.datasets.cohort import Cohort, Records, store_signals
from ecglib.features.waveform import RATE, standardise
from ecglib.models.deep.encoder import Encoder
from ecglib.models.deep.network import Architecture, ResidualNetwork
from ecglib.models.deep.streaming import train_from_disk
from ecglib.models.deep.training import Schedule, trained_weights
from ecglib.progress import parallel_map
from ecglib.record import TWELVE_LEADS, Array
from ecglib.trained.folder import Folder
from ecglib.trained.model import Model, describe

SIZES = Architecture(
    stem=(32, 64),
    widths=(64, 64, 128, 128),
    strides=(2, 1, 2, 1),
    blocks_per_group=1,
    dilation=3,
    dense_units=128,
    dropout=0.1,
    max_pool=True,
)


def train_encoder(
    cohort: Cohort | Folder,
    targets: pd.DataFrame,
    epochs: int,
    seeds: Sequence[int],
    batch_size: int = 128,
) -> Encoder:
    """A network for each seed, trained side by side and from disk, on a 0/1 column per label."""
    # The first ten seconds. A shorter recording is repeated.
    shape = n_samples, _ = 10 * RATE, len(TWELVE_LEADS)
    signals = (np.resize(np.nan_to_num(standardise(ecg).signal), shape) for ecg in cohort)
    store = store_signals([cohort, standardise], signals)
    training_set = Cohort(
        cohort.name, pd.DataFrame({"row": range(len(cohort))}), RATE, n_samples, store
    )
    schedule = Schedule(
        epochs, batch_size, learning_rate=6e-3, cycles=1, focus=0.0, weight_decay=0.05
    )
    member = partial(train_from_disk, training_set, np.ascontiguousarray(targets), SIZES, schedule)
    members = parallel_map(member, seeds, "Networks")
    return Encoder.of(members, [SIZES.stem_stride, *SIZES.strides], SIZES.dilation)


def cross_fitted_encoder(
    signals: Array,
    targets: Array,
    parts: Array,
    sizes: Architecture,
    schedule: Schedule,
    augment: Callable[..., Any],
    window: int,
    seed: int = 0,
    first_logits: Array | None = None,
) -> Encoder:
    """An ensemble whose member ``k`` never sees the records of part ``k``.

    So each record has one honest output, on which a head can learn how far to trust the network.
    The outputs start at ``first_logits``, which saves learning how rare each label is.
    """
    crop = partial(augment, window=window)
    build = partial(_new_network, sizes, signals.shape[2], targets.shape[1], first_logits)
    truth = targets.astype(np.float32)

    def member(k: int) -> dict[str, Array]:
        seen = parts != k
        snapshots = trained_weights(
            build,
            signals[seen],
            np.ascontiguousarray(truth[seen]),
            schedule,
            learned_variance=False,
            augment=crop,
            seed=seed + k,
        )
        return snapshots[-1]

    members = parallel_map(member, range(parts.max() + 1), "Networks")
    return Encoder.of(members, [sizes.stem_stride, *sizes.strides], sizes.dilation, window)


def _new_network(
    sizes: Architecture, n_leads: int, n_outputs: int, first_logits: Array | None
) -> ResidualNetwork:
    network = ResidualNetwork(sizes, n_leads, n_outputs)
    if first_logits is not None:
        for head in (network.halfway_head, network.head):
            last_layer = head.dense[-1]
            last_layer.load_state_dict({"bias": torch.tensor(first_logits)}, strict=False)
    return network


@cached
def describe_cohort(cohort: Records, features: str, encoder: Encoder | None = None) -> pd.DataFrame:
    """The rows of :func:`~ecglib.trained.model.describe`, each under its record's index entry."""
    rows = cohort.map(partial(describe, features=features, encoder=encoder), "Describing")
    index = cohort.table.index.repeat(list(map(len, rows)))
    return pd.DataFrame(np.vstack([r for r in rows if len(r)] or [np.empty((0, 0))]), index)


def linear_head(rows: Any, labels: Any, strength: float = 10.0) -> Pipeline:
    """Logistic regression on a network's outputs. A greater strength shrinks its weights more."""
    head = make_pipeline(StandardScaler(), LogisticRegression(C=1 / strength, max_iter=2000))
    return head.fit(np.asarray(rows, float), np.asarray(labels))


def answer_records(model: Model, rows: pd.DataFrame, records: pd.Index) -> pd.DataFrame:
    """``said`` and ``uncertainty`` as ``interpret`` gives them: 1 for a record with no rows."""
    rows = rows[rows.index.isin(records)]
    p = pd.DataFrame(model.probabilities(rows.to_numpy()), rows.index).groupby(level=0).mean()
    said, uncertainty = model.answers(p.to_numpy())
    answers = pd.DataFrame({"said": said, "uncertainty": uncertainty}, p.index)
    return answers.reindex(records).fillna({"said": "", "uncertainty": 1.0})


def calibrate(
    model: Model, rule: Referral, answers: pd.DataFrame, truth: pd.Series, pilot: pd.DataFrame
) -> Model:
    """The model with the threshold that the rule finds. If it finds none, everything is referred.

    ``answers`` and ``pilot`` come from :func:`answer_records`, for different patients.
    """
    known = answers["uncertainty"], answers["said"], truth[answers.index]
    rule.fit(*known, (pilot["uncertainty"], pilot["said"]))
    (threshold,) = rule.thresholds_.values()
    # An answer that is more likely wrong than right is never accepted.
    threshold = float(np.clip(threshold, 0, 0.5))
    promise = {"tolerated_error": rule.tolerated_error, "confidence": rule.confidence}
    about = {**model.about, **promise, "calibration_patients": len(answers)}
    return replace(model, threshold=threshold, about=about)
