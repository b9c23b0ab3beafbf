# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---


# %% [markdown]
# # Your ECG
#
# This chapter reads one file, and reports what the {doc}`shipped models <shipped_models>`
# make of it. To get the same page for a recording of your own:
#
# ```console
# ecglib interpret my_ecg.xml --report reports
# ```
#
# The [guide](../book/guide/your_data.md) lists the formats. Without a file, the chapter
# takes an example.

# %% tags=["parameters", "hide-input"]
file = ""  # a recording, or nothing for an example
fs = 0.0  # Hz, if the file does not say
units = ""  # mV, uV or V, if the file does not say
leads = ""  # names with commas, if the file does not say
models = []  # files of your own models
start = 0.0  # the second at which the traces begin
data = "auto"  # for the example: auto, real or simulated

# %% tags=["hide-input"]
from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd
from IPython.display import HTML, display

from ecglib import charts, delineate
from ecglib.datasets.catalogue import is_available
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ecg
from ecglib.interpret import interpret
from ecglib.io.read import open_recording
from ecglib.io.recording import Recording
from ecglib.run import require
from ecglib.signal.filters import resample
from ecglib.signal.waves import BOUNDARIES
from ecglib.trained.files import load_model
from ecglib.trained.scan import usable_part
from ecglib.wording import finding_in_words


def note(text: str, kind: str = "run-banner") -> None:
    """Always as text, since it may quote the file."""
    display(HTML(f'<p class="{kind}">{escape(text)}</p>'))


require("data", data, ["auto", "real", "simulated"])
if file:
    recording = open_recording(file, fs or None, units or None, leads or None)
elif data == "real" or (data == "auto" and is_available("ptb-xl")):
    ptbxl = load_ptbxl()
    unseen = ptbxl.table.query("fold == 10")["codes"]
    name = next(name for name, codes in unseen.items() if {"PVC", "NORM"} <= set(codes))
    recording = Recording.of(ptbxl.ecg(name))
    note(f"PTB-XL record {name}. Its statements are {', '.join(unseen[name])}.")
else:
    recording = Recording.of(simulate_ecg("NNNNNVNNNNNNN").ecg.crop(0, 10))
    note(
        "This ECG is simulated, so what follows is not a result.",
        "run-banner run-simulated",
    )

# %%
own = [load_model(path) for path in ([models] if isinstance(models, str) else models)]
result = interpret(recording, own)

# %% [markdown] tags=["report"]
# ## Findings
#
# **For research and teaching. This is not a medical device, and must not be used to decide
# about anyone's health.** *Refer* means that the answer is not to be trusted. *Accept* means
# that answers this confident were seldom wrong where the model was calibrated, which may be
# unlike your hospital.

# %% tags=["hide-input", "report"]
rate = (
    f"{result.heart_rate:.0f} beats a minute" if result.heart_rate else "no heart rate"
)
names = " ".join(recording.leads)
note(f"{recording.duration:,.0f} s at {recording.fs:g} Hz; leads {names}; {rate}.", "")
for warning in result.warnings:
    note(warning, "run-banner run-warning")
rows = {finding["task"]: finding_in_words(finding) for finding in result.findings}
display(charts.table(pd.DataFrame(rows, ["finding", "probability", "decision"]).T))
for reason in set(result.skipped.values()):
    note(f"Not run: {', '.join(result.skipped)}. Each {reason}.", "")

# %% tags=["hide-input", "report"]
answered = [f for f in result.findings if "counts" not in f and f["uncertainty"] < 1]
panels = {
    f"{f['task']}: {'refer' if f['refer'] else 'accept'}": charts.shares(
        f["probabilities"]
    )
    for f in answered
}
charts.panels(panels)

# %% [markdown] tags=["report"]
# ## The ECG and its beats
#
# Each beat carries its type: normal (N), left or right bundle branch block (L, R), premature
# from the atria (A) or the ventricles (V), a flutter wave (I) or an escape beat (E). A
# question mark means that the type is doubtful. Hover for values, hold Shift and scroll to
# zoom, and drag to pan.

# %% tags=["hide-input", "report"]
if not 0 <= start <= recording.duration - 2:
    raise ValueError(
        f"start must lie between 0 and {recording.duration - 2:g} seconds."
    )
samples = [round(second * recording.fs) for second in (start, start + 10)]
strip = usable_part(recording, *samples)
strip = resample(strip.pick(*strip.leads[:12]), min(strip.fs, 500))
centred = strip.signal - pd.DataFrame(strip.signal).median().to_numpy()
shrink = 10 ** np.ceil(np.log10(max(np.abs(np.nan_to_num(centred)).max() / 8, 1)))
if shrink > 1:
    note(f"The traces are drawn {shrink:,.0f} times smaller, to fit the paper.", "")
strip = replace(strip, signal=centred / shrink)
beats = result.beats
unsure = beats["doubtful"].astype(bool) | (result.findings[0]["uncertainty"] == 1)
text = beats["label"].astype(str) + unsure.map({True: "?", False: ""}).astype(str)
marks = pd.DataFrame({"time": beats["time"] - start, "kind": "beat", "text": text})
charts.ecg_paper(resample(strip, min(strip.fs, 250)), marks)

# %% tags=["hide-input", "report"]
if recording.duration > 60 and len(beats) > 10:
    step = max(recording.duration / 300, 5)  # seconds for each point
    minutes = (beats["time"] // step * step / 60).rename("minutes")
    trend = 60 / beats["time"].diff().groupby(minutes).mean()
    trend = trend.reset_index(name="beats a minute")
    display(charts.panels({"The whole recording": charts.lines(trend, *trend)}))

# %% [markdown] tags=["report"]
# ## The waves
#
# The marks are the start and end of each QRS complex, and the end of each T wave. The
# intervals are medians over the beats and leads of the ten seconds above.

# %% tags=["hide-input", "report"]
waves = delineate(strip)
if waves[BOUNDARIES].notna().any(axis=None):
    shown = [lead for lead in ("II", "V2", "V5") if lead in strip.leads] or strip.leads[
        :3
    ]
    marks = waves.melt("lead", BOUNDARIES, "kind", "time").dropna()
    marks["time"] /= strip.fs
    display(charts.ecg_paper(strip.pick(*shown).crop(0, 4), marks))
    lengths = waves[["qrs_offset", "t_end"]].sub(waves["qrs_onset"], axis=0).median()
    intervals = (1000 * lengths / strip.fs).set_axis(["QRS", "QT"]).to_frame("ms")
    display(charts.table(intervals, digits=0))
else:
    note("No wave could be measured.", "")

# %% [markdown]
# ## Exercises
#
# 1. Exchange the columns V1 and V3 in a table of your own, and run it again. Is the swap
#    noticed? What about V4 and V5?
# 2. Keep only lead II. Which beats become doubtful?
