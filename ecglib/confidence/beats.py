"""One answer per record from the answers for its beats, and how much those disagree."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ecglib.record import Array


def pool_beats(
    probabilities: Array, records: Array, combine_beats: Callable[[Array], Array] | None = None
) -> tuple[Array, Array, Array]:
    """The sorted records, their probabilities by a vote of the beats, and their disagreement.

    That is the standard deviation, over the beats, of the winning class's probability.
    """
    by_record = pd.DataFrame(probabilities).groupby(np.asarray(records))
    spreads = by_record.std(ddof=0)
    if combine_beats is None:
        combined = by_record.mean().to_numpy()
    else:
        beats_of = by_record.indices
        combined = np.array(
            [combine_beats(probabilities[beats_of[name]]) for name in spreads.index]
        )
    disagreement = spreads.to_numpy()[np.arange(len(combined)), combined.argmax(axis=1)]
    return spreads.index.to_numpy(), combined, disagreement
