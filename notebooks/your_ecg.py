# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %%

# %% [markdown]
# # Your ECG
#
# What do the [shipped models](shipped_models.ipynb) make of one recording, and which of their answers need a person?
# This chapter reads one file and reports that. To get the same page for a recording of your own:
#
# ```console
# ecglib interpret my_ecg.xml --report reports
# ```
#
# The [guide](../book/guide/your_data.md) lists the formats. Without a file, the chapter takes a real example that
# trained none of the models.

# %% tags=["parameters", "hide-input"]
file = ""  # a recording, or nothing for an example
fs = 0.0  # Hz, if the file does not say
units = ""  # mV, uV or V, if the file does not say
leads = ""  # names with commas, if the file does not say
gain = 0.0  # counts for each mV, if the file holds raw counts
models = []  # files of your own models
start = 0.0  # the second at which the traces begin
data = "auto"  # for the example: auto or real, or simulated

# %% tags=["hide-input"]
from dataclasses import replace

from IPython.display import display

from ecglib import charts
from ecglib.datasets import RESTING_CREDIT, resting_example, simulate_ecg
from ecglib.interpret import interpret, report
from ecglib.io import Recording, open_recording
from ecglib.publishing import require
from ecglib.trained import load_model

display(
    charts.diagram(
        [
            ("trace", "Read and check", "the file, its units and its leads"),
            ("beat", "Name the beats", "and raise any alerts"),
            ("network", "Ask each question", "that these leads can answer"),
            ("decision", "Say it plainly", "present, absent, or ask a person"),
        ],
        "The answer opens with its priority: urgent, needs review, or normal. The reasons follow.",
    )
)
if require("data", data, ["auto", "real", "simulated"]) == "simulated" and not file:
    recording = Recording.of(simulate_ecg("NNNNNVNNNNNNN").ecg.crop(0, 10))
    display(
        charts.note(
            "This ECG is simulated, so what follows is not a result.",
            "run-banner run-simulated",
        )
    )
elif not file:
    recording = Recording.of(resting_example())
    display(charts.note(RESTING_CREDIT))
else:
    recording = open_recording(
        file, fs or None, units or None, leads or None, gain=gain or None
    )

# %%
own = [load_model(path) for path in ([models] if isinstance(models, str) else models)]
result = interpret(recording, own)

# %% [markdown]
# ## Findings

# %% tags=["hide-input"]
report.findings(recording, result)

# %% [markdown]
# ## Alerts

# %% tags=["hide-input"]
report.alert_strips(recording, result)

# %% [markdown]
# ## The ECG and its beats

# %% tags=["hide-input"]
report.traces(recording, result, start)

# %% [markdown]
# ## The waves

# %% tags=["hide-input"]
import warnings

import numpy as np

from ecglib.signal import band_pass, delineate, resample
from ecglib.signal.waves import BOUNDARY_WORDS

strip = report.ten_seconds(recording, start)
strip = resample(band_pass(strip, 0.5, None), min(strip.fs, 500))
with warnings.catch_warnings(action="ignore"):  # the findings already name any fault
    marks = delineate(strip).melt("lead", list(BOUNDARY_WORDS), "kind", "time").dropna()
if marks.empty or np.nanmax(np.abs(strip.signal)) > 12:
    display(charts.note("No wave could be measured.", ""))
else:
    marks["time"] /= strip.fs
    marks["kind"] = marks["kind"].map(BOUNDARY_WORDS)
    leads = [lead for lead in ("II", "V2", "V5") if lead in strip.leads]
    paper = charts.ecg_paper(strip.pick(*(leads or strip.leads[:3])).crop(0, 4), marks)
    display(charts.figure(paper, "The measurements are taken between these marks."))

# %% [markdown]
# ## Exercises
#
# 1. Exchange the leads V1 and V3 of the example. Is the swap noticed?

# %% tags=["solution", "hide-cell"]
example = resting_example()
names = [{"V1": "V3", "V3": "V1"}.get(lead, lead) for lead in example.leads]
print(interpret(replace(example, leads=names)).warnings)

# %% [markdown]
# 2. Keep only lead II. Which statements are left?

# %% tags=["solution", "hide-cell"]
print(interpret(example.pick("II")).statements)
