"""CODE-test: a published network's predictions, and several readings (Ribeiro et al. 2020)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.datasets.annotated import naming_damage
from ecglib.datasets.catalogue import locate
from ecglib.record import Array

FINDINGS = {
    "1dAVb": "first-degree AV block",
    "RBBB": "right bundle branch block",
    "LBBB": "left bundle branch block",
    "SB": "sinus bradycardia",
    "AF": "atrial fibrillation",
    "ST": "sinus tachycardia",
}
_READERS = {
    "gold standard": "gold_standard",
    "cardiologist 1": "cardiologist1",
    "cardiologist 2": "cardiologist2",
    "cardiology residents": "cardiology_residents",
    "emergency residents": "emergency_residents",
    "medical students": "medical_students",
}
_N_SEEDS = 10
_PUBLISHED_SEED = 5  # the sixth


@dataclass(frozen=True, eq=False)
class CodeTest:
    """There are no waveforms. Each ECG is of another patient.

    Args:
        name: The data set's.
        seeds: Probabilities as (seeds, ECGs, findings), from one network trained several times.
        published: Which of those seeds the paper reports.
        readings: For each reader, whether each ECG has each finding. Where the two cardiologists
            differed, a third settled the ``"gold standard"``.
        people: Each ECG's ``age`` and ``sex``.
    """

    name: str
    seeds: Array
    published: int
    readings: dict[str, pd.DataFrame]
    people: pd.DataFrame

    def table(self, all_seeds: bool = False) -> pd.DataFrame:
        """One seed's predictions or all, with the truth, as ``ecglib audit`` reads them."""
        known = self.readings["gold standard"].astype(int).add_prefix("y_").join(self.people)
        tables = [
            pd.DataFrame(self.seeds[seed], columns=list(FINDINGS))
            .add_prefix("p_")
            .join(known)
            .assign(member=seed + 1)
            for seed in (range(len(self.seeds)) if all_seeds else [self.published])
        ]
        return pd.concat(tables).rename_axis("id").reset_index()


def load_code_test(root: str | Path | None = None) -> CodeTest:
    """Read the 827 ECGs' predictions and labels."""
    annotations = locate("code-test", root)
    folder = annotations.parent.parent
    with naming_damage(folder, "code-test"):
        readings = {
            reader: pd.read_csv(annotations / f"{file}.csv")[list(FINDINGS)].astype(bool)
            for reader, file in _READERS.items()
        }
        people = pd.read_csv(folder / "data" / "attributes.csv")[["age", "sex"]]
        files = [f"dnn_predicts/other_seeds/model_{n + 1}.npy" for n in range(_N_SEEDS)]
        seeds = np.array([np.load(folder / file) for file in files], float)
        if {len(people), *map(len, readings.values())} != {seeds.shape[1]}:
            raise ValueError("its files differ in length")
    people["sex"] = people["sex"].map({"M": "male", "F": "female"})
    return CodeTest("CODE-test", seeds, _PUBLISHED_SEED, readings, people)
