"""Folds for the cross-validation that a model runs inside its own training set."""

import numpy as np

from ecglib.record import Array


def patient_folds(labels: Array, patients: Array, n_folds: int, seed: int | None) -> Array:
    """A fold for each row: each class's patients are shuffled and dealt out in turn.

    A patient counts under the label of their first row. ``StratifiedGroupKFold`` does the same
    job, but takes longer than the whole search that these folds serve.
    """
    _, first_rows, patient_of_row = np.unique(patients, return_index=True, return_inverse=True)
    if len(first_rows) < 2 or n_folds < 2:
        raise ValueError("Cross-validation needs two folds and two patients, not 1 sample or fold.")
    shuffled = np.random.default_rng(seed).permutation(len(first_rows))
    label_of_patient = np.asarray(labels)[first_rows]
    class_by_class = shuffled[np.argsort(label_of_patient[shuffled], kind="stable")]
    turn_of_patient = np.argsort(class_by_class)
    return (turn_of_patient % n_folds)[patient_of_row]
