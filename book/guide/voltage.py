# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Infarcts by voltage

# %% tags=["parameters"]
data = "auto"
full = False
record = False
seed = 0
strength = 1.0  # how hard the weights are shrunk

# %%
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from ecglib import datasets, evaluation
from ecglib.publishing import Run

run = Run("voltage", globals(), needs=["ptb-xl"])
size = run.sizes(training={"quick": 1000, "full": 8000})

# %% tags=["display", "summary", "remove-input"]
run.summary(
    "**What we found.** The height of the leads gives an AUROC of {auroc; .2f}."
)


# %%
def heights(cohort) -> np.ndarray:
    return np.ptp(cohort.signals(), axis=1)


# %% tags=["experiment"]
ptbxl = datasets.load_ptbxl() if run.real else datasets.simulate_ptbxl()
cohort = ptbxl.labelled(datasets.labels.anterior_infarction(ptbxl.table["codes"]))
training, _, test = evaluation.split_folds(cohort)
areas = {}
for draw in range(5):
    known = evaluation.subsample(training, size.training, seed + draw)
    model = LogisticRegression(C=1 / strength).fit(heights(known), known.table["label"])
    p_infarct = model.predict_proba(heights(test))[:, 0]
    resamples = evaluation.patient_weights(test.table["patient"], seed=seed)
    is_infarct = (test.table["label"] == "AMI").to_numpy()
    areas[f"draw {draw + 1}"] = evaluation.weighted.auroc(
        is_infarct, p_infarct, resamples
    )
run.keep("areas", pd.DataFrame({k: evaluation.estimate(v) for k, v in areas.items()}).T)
run.score("auroc", list(areas.values()), "higher", "AUROC")

# %% tags=["display", "hide-input"]
run.table("areas", caption="Voltage alone finds many infarcts.")

# %% tags=["remove-input"]
run.uses(ptbxl.name, test=len(test))
run.finish()
