"""Rule-based criteria for anterior infarction, in tiers after the Minnesota code."""

import numpy as np
import pandas as pd

from ecglib.record import Array

LEADS = ("V1", "V2", "V3", "V4", "V5")
TIERS = ("definite", "probable", "possible", "none")
_SMALLEST_Q = 0.1  # mV


def anterior_infarct_tier(measurements: pd.DataFrame) -> pd.Series:
    """The strongest tier that each record meets, from ``measure_cohort`` on V1 to V5.

    The three tiers follow the Q and QS patterns 1-1, 1-2 and 1-3 for the anterior site. This is
    not a certified coder: it reads the average beat, and ignores the code's exclusions for
    conduction defects.

    Returns:
        ``definite``, ``probable``, ``possible`` or ``none`` for each.
    """

    def across_leads(name: str) -> Array:
        return measurements[[f"{lead} {name}" for lead in LEADS]].to_numpy()

    q = across_leads("Q mV")
    r = across_leads("R mV")
    if np.isnan(q).any():
        raise ValueError("Some records were not measured: leave out those with a problem.")
    # Each is (records, leads). A QS complex has no R wave at all.
    has_q = q >= _SMALLEST_Q
    qs = has_q & (r == 0)
    q_ms = np.where(has_q & ~qs, across_leads("Q ms"), 0)
    initial_r = np.where(q == 0, r, 0)
    after_v1 = np.s_[:, 1:]
    definite = [
        ((q >= r / 3) & (q_ms >= 30))[after_v1],
        q_ms >= 40,
        qs[:, 1:] & (initial_r[:, :-1] > 0),  # an R wave that is lost in the next lead
        qs[:, :4].all(axis=1),
    ]
    probable = [
        ((q >= r / 3) & (q_ms >= 20))[after_v1],
        (q_ms >= 30)[after_v1],
        qs[:, :3].all(axis=1),
    ]
    possible = [
        ((q >= r / 5) & (q_ms >= 20))[after_v1],
        qs[:, :2].all(axis=1),
        (initial_r[:, 1:-1] > 0.2) & (q[:, 2:] == 0) & (r[:, 2:] <= 0.2),  # an R wave that shrinks
    ]
    met = [np.column_stack(rules).any(axis=1) for rules in (definite, probable, possible)]
    return pd.Series(np.select(met, TIERS[:3], TIERS[3]), measurements.index)
