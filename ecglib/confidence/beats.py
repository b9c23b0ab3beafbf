"""One answer per record from the answers for its beats, and how much those disagree."""

import numpy as np
import pandas as pd

from ecglib.record import Array


def pool_beats(probabilities: Array, records: Array) -> tuple[Array, Array, Array]:
    """The records in sorted order, their mean probabilities, and their disagreement.

    The disagreement is the standard deviation, over a record's beats, of the probability of the
    class that the record is given.
    """
    by_record = pd.DataFrame(probabilities).groupby(np.asarray(records))
    means, spreads = by_record.mean(), by_record.std(ddof=0).to_numpy()
    winners = means.to_numpy().argmax(axis=1)
    return means.index.to_numpy(), means.to_numpy(), spreads[np.arange(len(means)), winners]
