"""Training on a cohort that stays on disk, so that memory does not grow with it."""

from typing import cast

import torch
from torch import Tensor

from ecglib.cache import cached
from ecglib.datasets.cohort import Cohort
from ecglib.models.devices import other_device
from ecglib.models.network import Architecture, ResidualNetwork
from ecglib.models.training import Schedule, train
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


@cached
def train_from_disk(
    cohort: Cohort, targets: Array, sizes: Architecture, schedule: Schedule, seed: int
) -> dict[str, Array]:
    """The weights of one network, trained on 100 Hz records as other devices might give them.

    ``targets`` has a 0/1 column per label.
    """
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = ResidualNetwork(sizes, len(INDEPENDENT_LEADS), targets.shape[1])
        inputs, truth = cast(Tensor, _OnDisk(cohort)), torch.tensor(targets).long()
        *_, trained = train(network, inputs, truth, schedule, augment=other_device)
    return {name: values.numpy() for name, values in trained.state_dict().items()}
