# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Your classifier
#
# You have a classifier of your own, and some labelled ECGs. When can it be trusted? This chapter asks it every question
# that the book has asked of the four papers. It needs no ECG and no model, only a table of what your classifier said.
#
# ```console
# ecglib audit predictions.csv --by age,sex --report reports
# ```
#
# That command runs the same code as this page. To get the page itself for your table, set the parameter `table`.
#
# ## Setting up
#
# Our example is a real one. [Ribeiro et al. (2020)](../book/bibliography.md#ribeiro2020) trained a network on two
# million Brazilian ECGs, and published its predictions for 827 more. `ecglib fetch code-test` brings them.

# %% tags=["parameters"]
table = ""  # a file of your own predictions, or nothing for the example
error = 0.02  # the share of wrong answers to tolerate among those that are accepted
measure = "highest_output"  # or NAME, for a column u_NAME
by = ""  # columns to group by, with commas. The example takes age and sex
prevalence = ""  # as for --prevalence. The example gives AF a share of 0.1
data = "auto"  # for the example: auto, real or simulated
full = False  # nothing here has a quick size
record = False  # write the example's results to book/results
seed = 0

# %%
import pandas as pd

from ecglib.publishing import Run

run = Run(
    "your_classifier",
    globals(),
    needs=[] if table else ["code-test"],
    compares=not table,
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** The example is an excellent classifier, with an [AUROC](../book/glossary.md#auroc) of
    {auroc; .3f}. Yet a promise of 2% errors says little about it, because each of its findings is so rare. For
    first-degree block, {referral; 1dAVb; wrong if accepted %; .1f %} of the accepted answers are wrong, but those hold
    {referral; 1dAVb; cases missed %; .0f % with interval} of the real cases. Look at each class, and at the intervals.
""")
run.opening(
    [
        ("numbers", "A table", "of probabilities and labels"),
        ("bumps", "Its quality", "discrimination and calibration"),
        ("gauge", "Its doubt", "and how well that ranks the errors"),
        ("decision", "A threshold", "with a guarantee"),
        ("people", "Other patients", "to test it on, group by group"),
    ],
    "Everything to the right of the predictions is the same for any classifier, so it can be asked of yours.",
)

# %% [markdown]
# ## The table
#
# It has a row for each ECG, and a column `p_NAME` with the probability of each class. The truth is a column `label`, if
# just one class is true. If several can be, it is a column `y_NAME` of 0 and 1 for each. Any other column may name a
# group of patients. The [guide](../book/guide/predictions.md#a-table-of-your-own) has the rest.
#
# Take the ECGs as they came, and do not pick them by their diagnosis. That [flatters every error rate](referral.ipynb).
#
# The example has six findings: first-degree block (1dAVb), right and left bundle branch block (RBBB, LBBB), a slow or a
# fast sinus rhythm (SB, ST), and atrial fibrillation (AF). Here are two of them.

# %% tags=["experiment"]
from ecglib.datasets import load_code_test
from ecglib.datasets.code_test import simulate_code_test

if table:
    source = table
else:
    example = load_code_test() if run.real else simulate_code_test()
    source = example.table()
    print(f"From {example.name}:")
    print(source[["p_LBBB", "p_AF", "y_LBBB", "y_AF", "age", "sex"]].head(3).round(3))

# %% [markdown]
# One call does the work. It divides the patients in two. The *calibration* half sets whatever has to be fitted, and the
# *test* half judges it. Every interval comes from resampling patients, since one person's ECGs are not independent.
# The audit also lists whatever it had to assume about the table.

# %% tags=["experiment"]
from ecglib.audit import audit, summary

groups = by or ("" if table else "age,sex")
pairs = (prevalence or ("" if table else "AF=0.1")).split(",")
shares = {
    pair.partition("=")[0]: float(pair.partition("=")[2]) for pair in pairs if pair
}
found = audit(
    source, error, measure, groups.split(",") if groups else [], shares, seed=seed
)
results = summary.tables(found) | summary.curves(found)
for name, result in results.items():
    run.keep(name, result)

# %% tags=["display", "hide-input"]
from IPython.display import display

from ecglib.audit import report as audit_report


def show_table(name: str, caption: str) -> None:
    """The example stands beside its reference run. Your own table stands alone."""
    if name not in results:
        return
    note, digits = (
        audit_report.SECTIONS[name].note,
        audit_report.digits_for(results[name]),
    )
    if table:
        display(charts.table(results[name], digits, note, name=name))
    else:
        display(run.table(name, caption, note, digits=digits))


def show_figure(name: str, caption: str) -> None:
    def draw(curve: pd.DataFrame):
        each = audit_report.draw(name, curve)
        return each[""] if "" in each else charts.tabs(each)

    note = audit_report.FIGURES[name].note
    if table:
        display(charts.figure(draw(results[name]), note))
    else:
        display(run.chart(name, draw, caption, note))


for line in [*(summary.verdicts(found) if table else []), *found.warnings]:
    display(charts.note(line, "ecg-findings"))

# %% [markdown]
# ## Does it tell the classes apart?
#
# The AUROC is the chance that an ECG with a finding gets a higher probability than one without. For a rare finding it
# can look perfect while many of the alarms are false. The *average precision* shows that: it is the share of the alarms
# that are right, averaged over the thresholds.

# %% tags=["display", "hide-input"]
show_table(
    "classes",
    "Every AUROC is above 0.99. The average precision shows which findings are harder.",
)

# %% [markdown]
# ## Can its probabilities be taken at their word?
#
# Of the ECGs that get 30%, about 30% should have the finding. That is [calibration](calibration.ipynb). If it is off, a
# simple curve can often mend it, without any training. The audit fits one on the calibration half.

# %% tags=["display", "hide-input"]
show_table(
    "calibration",
    "The gaps are small, mostly because nearly all the ECGs rightly get a probability near zero.",
)
show_figure(
    "reliability",
    "The network is too timid: nearly every ECG that gets about one half has the finding. Each point rests on few ECGs.",
)

# %% [markdown]
# ## Does it know when it is wrong?
#
# A measure of doubt should put the wrong answers last. These are the scores of the [comparison](comparison.ipynb), from
# the same code. With several labels, an ECG is wrong if any of them is, and it has the doubt of the least sure one.

# %% tags=["display", "hide-input"]
show_table("measures", "The network's own output picks out its errors well.")
show_figure(
    "risk",
    "For every finding, referring the least sure tenth of the ECGs removes nearly all the errors.",
)

# %% [markdown]
# ## What may it answer alone?
#
# The [guaranteed rule](referral.ipynb) sets a threshold on the calibration half. If no threshold passes, the audit says
# what error could be guaranteed, and about how many more labels yours would need.
#
# Read the last column first. A classifier that never said "yes" would be wrong on only 3% of the ECGs for a finding that
# 3% have. So a low error can go with missing many of the cases.
#
# The audit counts a probability above one half as a yes. That is hard on a timid network such as our example. A lower
# cut would find more of its cases, as the decision curve below shows.

# %% tags=["display", "hide-input"]
show_table(
    "referral",
    "The overall error stays within 2%, but so few cases leave it open how many of them are missed.",
)
show_table("missed", "")

# %% [markdown]
# ## For whom?
#
# A guarantee for everybody is none for any one group. Referral can even widen a gap between groups, since it may help
# those who were best served already.

# %% tags=["display", "hide-input"]
show_table(
    "groups",
    "The errors gather in the old. Here an ECG is accepted only if all six of its answers are.",
)

# %% [markdown]
# Your patients may also be sicker or healthier than those of the test. Then the same classifier gives other rates. The
# audit reweights the test patients to show that.

# %% tags=["display", "hide-input"]
show_table(
    "prevalence",
    "Where one patient in ten has atrial fibrillation, the same threshold lets more errors through.",
)

# %% [markdown]
# ## Is it worth acting on?
#
# A doctor who acts from a probability of 10% holds one case found to be worth nine false alarms. The *net benefit*
# counts the cases found, less the false alarms at that rate of exchange
# ([Vickers and Elkin 2006](../book/bibliography.md#vickers2006)). With $t$ for that probability and $n$ patients, it is
#
# $$ \frac{\text{true alarms}}{n} - \frac{\text{false alarms}}{n} \cdot \frac{t}{1 - t} \tag{1} $$

# %% tags=["display", "hide-input"]
show_figure(
    "decision",
    "For each finding, the network beats both plain policies over a wide range of thresholds.",
)

# %% [markdown]
# ## Exercises
#
# 1. The authors also published ten trainings of their network. Give the audit all ten, as members of an ensemble. Does
#    their disagreement spot the errors better than their mean does?

# %% tags=["solution", "hide-cell"]
if not table:
    ten = audit(example.table(all_seeds=True), seed=seed)
    run.keep("exercise_1", summary.tables(ten)["measures"])
    display(
        run.table(
            "exercise_1",
            caption="No. As in the comparison, the plain output is as good.",
            digits=3,
        )
    )

# %% [markdown]
# 2. Ask for only 0.5% errors. What does the audit say?

# %% tags=["solution", "hide-cell"]
if not table:
    rules = pd.DataFrame(audit(source, error=0.005, seed=seed).referral["classes"]).T
    lacking = rules.reindex(columns=["possible_error", "more_labels"]).astype(float) * [
        100,
        1,
    ]
    lacking.columns = ["possible error %", "more labels needed"]
    run.keep("exercise_2", lacking.rename_axis("class"))
    caption = "Even a faultless classifier could not prove that on 413 patients."
    display(
        run.table("exercise_2", caption=caption, digits={"possible error %": 1, "": 0})
    )

# %% tags=["experiment", "remove-input"]
run.uses("your table" if table else example.name, ecgs=found.n)
run.finish(
    auroc=found.auroc["value"],
    error_auroc=found.measures[found.referral["measure"]]["auroc"]["value"],
    accepted=100 * found.referral["accepted"]["value"],
    error_if_accepted=100 * found.referral["error"]["value"],
)
