"""Training on a cohort that stays on disk, so that memory does not grow with it."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from ecglib.datasets.cohort import Cohort
from ecglib.models.deep.augment import other_device
from ecglib.models.deep.network import Architecture, ResidualNetwork
from ecglib.models.deep.training import Schedule, trained_weights
from ecglib.record import INDEPENDENT_LEADS, Array


class _OnDisk:
    """As much of a tensor as the training loop uses."""

    def __init__(self, cohort: Cohort):
        self.cohort = cohort

    def __len__(self) -> int:
        return len(self.cohort)

    def index_select(self, dim: int, rows: Tensor) -> Tensor:
        batch = self.cohort.select(self.cohort.table.index[rows.numpy()])
        return torch.from_numpy(batch.signals(INDEPENDENT_LEADS))


def train_from_disk(
    cohort: Cohort, targets: Array, sizes: Architecture, schedule: Schedule, seed: int
) -> dict[str, Array]:
    """The weights of one network, trained on 100 Hz records as other devices might give them.

    ``targets`` has a column per label, from 0 to 1. The result is cached.
    """
    build = partial(ResidualNetwork, sizes, len(INDEPENDENT_LEADS), targets.shape[1])
    truth = np.ascontiguousarray(targets, np.float32)
    snapshots = trained_weights(
        build,
        _OnDisk(cohort),
        truth,
        schedule,
        learned_variance=False,
        augment=other_device,
        seed=seed,
    )
    return snapshots[-1]
