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
from html import escape

from IPython.display import HTML, display

from ecglib.datasets.catalogue import is_available
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.simulate import simulate_ecg
from ecglib.interpret import interpret
from ecglib.io.read import open_recording
from ecglib.io.recording import Recording
from ecglib.publishing import report
from ecglib.publishing.run import require
from ecglib.trained.files import load_model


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

# %% [markdown]
# ## Findings

# %% tags=["hide-input"]
report.findings(recording, result)

# %% [markdown]
# ## The ECG and its beats

# %% tags=["hide-input"]
report.traces(recording, result, start)

# %% [markdown]
# ## The waves

# %% tags=["hide-input"]
report.waves(recording, start)

# %% [markdown]
# ## Exercises
#
# 1. Exchange the columns V1 and V3 in a table of your own, and run it again. Is the swap
#    noticed? What about V4 and V5?
# 2. Keep only lead II. Which beats become doubtful?
