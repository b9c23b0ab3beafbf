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
# You have a classifier of your own. When can it be trusted? This chapter follows one small model through three steps,
# which are the same for yours: it sits the book's exam, its answers are audited, and the rule that comes out is put to
# new ECGs.
#
# ```console
# ecglib audit predictions.csv --by age,sex --report reports --save rule.json
# ecglib apply rule.json new.csv --csv decided.csv
# ```
#
# Those commands run the same code as this page. To get the page itself for your table, set the parameter `table`.
#
# ## Setting up
#
# The example's answers are [stored](../book/guide/predictions.md), so the page runs on real patients with no download.

# %% tags=["parameters"]
table = ""  # a file of your own predictions, or nothing for the example
error = 0.02  # the share of wrong answers to tolerate among those that are accepted
miss = 0.05  # the share of the cases that may be called absent
measure = "highest_output"  # for one class of several. Or NAME, for a column u_NAME
by = ""  # columns to group by, with commas. The example takes age and sex
prevalence = ""  # as for --prevalence. The example gives AF a share of 0.01
data = "auto"  # for training the example: auto, real or simulated
full = False  # True trains at the full sizes below
record = False  # write the example's results to book/results
train = False  # True trains the example, even if its answers are stored
seed = 0

# %%
import numpy as np
import pandas as pd

from ecglib.publishing import Run

needs = [] if table else ["ptb-xl", "nstdb"]
run = Run("your_classifier", globals(), needs, compares=not table)
size = run.sizes(
    training={"quick": 400, "full": 6000},  # ECGs
    held_out={"quick": 300, "full": None},  # None takes them all
    changed={"quick": 20, "full": 500},  # ECGs for each kind of trouble
)

# %% tags=["display", "summary", "remove-input"]
from ecglib import charts

run.summary("""
    **What we found.** The example looks for atrial fibrillation in the timing of the beats alone, and has an
    [AUROC](../book/glossary.md#auroc) of {auroc; .3f}. Its rule decides {accepted; .0f %} of clean ECGs, and misses
    {referral; AF; cases missed %; .1f % with interval} of the cases. So even a good AUROC leaves most of the
    work to a person, once the missed cases are limited.
""")
run.opening(
    [
        ("trace", "The exam", "clean ECGs, faults and new diseases"),
        ("numbers", "A table", "of probabilities and labels"),
        ("gauge", "The audit", "sets a rule, and tests it on others"),
        ("decision", "New ECGs", "absent, refer or present"),
    ],
    "Everything to the right of the predictions is the same for any classifier, so it can be asked of yours.",
)

# %% [markdown]
# ## A model
#
# In atrial fibrillation (AF) the beats come at random. So our model finds them, and gives three numbers to a logistic
# regression. Yours may be anything that takes an array of (ECGs, samples, 12) in mV, and returns a table with a column
# of probabilities for each finding.

# %%
from sklearn.linear_model import LogisticRegression

from ecglib import ECG, detect_beats
from ecglib.datasets import labels
from ecglib.record import TWELVE_LEADS


def timing(signal: np.ndarray) -> list[float]:
    intervals = np.diff(detect_beats(ECG(signal, 100, TWELVE_LEADS))) / 100
    if len(intervals) < 3:
        return [np.nan] * 3
    changes = np.abs(np.diff(intervals)) / intervals.mean() + 0.01
    return np.log([intervals.mean(), *np.quantile(changes, [0.25, 0.5])]).tolist()


def trained_on(cohort):
    X = np.nan_to_num([timing(ecg.signal) for ecg in cohort])
    model = LogisticRegression().fit(X, labels.statements(cohort.table["codes"])["AF"])

    def predict(signals: np.ndarray) -> pd.DataFrame:
        X = np.array([timing(signal) for signal in signals])
        p = model.predict_proba(np.nan_to_num(X))[:, 1]
        return pd.DataFrame({"AF": np.where(np.isnan(X[:, 0]), np.nan, p)})

    return predict


# %% [markdown]
# ## The exam
#
# `book_split` gives the book's own patients. `stress_test` has the model read the validation and test patients as they
# are. Then it reads some again, with the [comparison's](comparison.ipynb#when-things-go-wrong) faults, real noise and
# **simulated** diseases. With the book's patients, `stress_test(predict)` is the whole call.
#
# A model in another environment or language gets the same ECGs as a file, from `ecglib stress-set`.

# %% tags=["experiment"]
from ecglib.audit import stress_test
from ecglib.datasets import simulate_ptbxl
from ecglib.evaluation import book_split, random_subset, split_folds


def sit_the_exam() -> pd.DataFrame:
    training, *held_out = book_split() if run.real else split_folds(simulate_ptbxl())
    predict = trained_on(random_subset(training, size.training, seed))
    patients = tuple(random_subset(fold, size.held_out, seed) for fold in held_out)
    return stress_test(predict, size=size.changed, patients=patients, seed=seed)


# %% tags=["experiment", "hide-input"]
from scipy.special import logit

from ecglib.evaluation import Predictions, as_table, describe_ecgs


def to_store() -> dict[str, Predictions]:
    answers = sit_the_exam().set_index("id")
    ecgs = describe_ecgs(answers).assign(**answers[["condition", "split", "y_AF"]])
    logits = logit(answers[["p_AF"]].clip(1e-9, 1 - 1e-9).to_numpy())
    return {"exam": Predictions(["AF"], ecgs, logits[None, None])}


source = table or as_table(run.predictions("timing", to_store)["exam"])
if not table:
    shown = ["id", "patient", "condition", "split", "p_AF", "y_AF"]
    print(source[shown].iloc[[0, 1, -2, -1]].round(3).to_string(index=False))

# %% [markdown]
# If you have labelled ECGs of your own, such a table is all that you need. The
# [guide](../book/guide/predictions.md#a-table-of-your-own) lists the columns that are understood. Take the ECGs as they
# came, and do not pick them by their diagnosis. That [flatters every error rate](referral.ipynb).
#
# ## The audit
#
# One call does the work. The *calibration* patients set the rule, on their clean ECGs, and the *test* patients judge it.
# Every interval comes from resampling patients, since one person's ECGs are not independent.

# %% tags=["experiment"]
from ecglib.audit import audit, summary, wording

groups = by or ("" if table else "age,sex")
pairs = (prevalence or ("" if table else "AF=0.01")).split(",")
shares = {
    pair.partition("=")[0]: float(pair.partition("=")[2]) for pair in pairs if pair
}
asked = {"error": error, "miss": miss, "measure": measure, "seed": seed}
found = audit(
    source, by=groups.split(",") if groups else [], prevalence=shares, **asked
)
results = summary.tables(found) | summary.curves(found)
for name, result in results.items():
    run.keep(name, result)

# %% tags=["display", "hide-input"]
from IPython.display import display

from ecglib.audit import report as audit_report


def show_table(name: str, caption: str) -> None:
    """The captions are about the example, so your own table gets none."""
    if name not in results:
        return
    note = audit_report.SECTIONS[name].note
    digits = audit_report.digits_for(results[name])
    if table:
        display(charts.table(results[name], digits, note, name=name))
    else:
        display(run.table(name, caption, note, digits=digits))


def show_figure(name: str, caption: str) -> None:
    def draw(curve: pd.DataFrame):
        each = audit_report.draw(name, curve)
        return next(iter(each.values())) if len(each) == 1 else charts.tabs(each)

    note = audit_report.FIGURES[name].note
    if table:
        display(charts.figure(draw(results[name]), note))
    else:
        display(run.chart(name, draw, caption, note))


for line in [*wording.verdicts(found), *found.warnings]:
    display(charts.note(line, "ecg-findings"))

# %% [markdown]
# ### What may it answer alone?
#
# A yes-or-no question gets [two cut-offs](several_labels.ipynb), because a low error rate alone would
# allow it to miss most cases of a rare disease. One class of several gets [a threshold](referral.ipynb). Where the
# labels can promise nothing, the audit says how many more it would take.

# %% tags=["display", "hide-input"]
show_table(
    "referral",
    "It may rule out fibrillation in a third of the patients, and must refer the rest. The known cases cannot show that most of its alarms would be right.",
)
show_table("missed", "")

# %% [markdown]
# ### When things go wrong
#
# The rule stays as it is, and the ECGs change. The decibels are those of a moving electrode, over the ECG's own.

# %% tags=["display", "hide-input"]
show_table(
    "conditions",
    "No fault moves it much, short of the loudest noise. After a dropped beat it rules out fibrillation more often: “absent” is no word on any other disease.",
)

# %% [markdown]
# ### For whom?
#
# A promise for everybody is none for any one group. Your patients may also be sicker or healthier than those of the test,
# so the audit can reweight them.

# %% tags=["display", "hide-input"]
show_table(
    "groups",
    "It decides least for the young, whose healthy rhythm also varies. Its few misses are among the old.",
)
show_table(
    "prevalence",
    "Where one patient in a hundred has fibrillation, fewer than one alarm in four would be right.",
)

# %% [markdown]
# ### How good are its probabilities?
#
# For a rare finding the AUROC can look perfect while most alarms are false. The average precision shows that.
#
# Of the ECGs that get 30%, about 30% should have the finding. That is [calibration](calibration.ipynb). If it is off, a
# simple curve can often mend it. The audit fits one on the calibration patients.

# %% tags=["display", "hide-input"]
show_table(
    "classes",
    "The AUROC is high, but the average precision shows that a third of the alarms are false.",
)
show_table(
    "calibration",
    "Its probabilities are a little off, and one logistic curve does not mend that.",
)
show_figure(
    "reliability",
    "It is too timid at middling probabilities, and too sure at high ones. Each point there rests on few ECGs.",
)

# %% [markdown]
# ### Does it know when it is wrong?
#
# A measure of doubt should put the wrong answers last. These are the scores of the [comparison](comparison.ipynb), from
# the same code. With several labels, an ECG is wrong if any of them is, and it has the doubt of the least sure one.

# %% tags=["display", "hide-input"]
show_table("measures", "Its own output picks out its errors well.")

# %% [markdown]
# ### Is it worth acting on?
#
# A doctor who acts from a probability of 10% holds one case found to be worth nine false alarms. The *net benefit*
# counts the cases found, less the false alarms at that rate of exchange
# ([Vickers and Elkin 2006](../book/bibliography.md#vickers2006)). With $t$ for that probability and $n$ patients, it is
#
# $$ \frac{\text{true alarms}}{n} - \frac{\text{false alarms}}{n} \cdot \frac{t}{1 - t} \tag{1} $$

# %% tags=["display", "hide-input"]
show_figure(
    "decision",
    "Where one patient in a hundred has fibrillation, it helps only somebody who would act on a low probability.",
)

# %% [markdown]
# ## From test to use
#
# The rule is a small file of JSON. It works on the probabilities as your model gives them, so it decides just what the
# sentences above say. New predictions need no labels.

# %%
from pathlib import Path
from tempfile import TemporaryDirectory

from ecglib.audit import load_rule

with TemporaryDirectory() as folder:
    found.rule.save(Path(folder, "rule.json"))
    rule = load_rule(Path(folder, "rule.json"))

new = table or pd.DataFrame({"p_AF": [0.001, 0.02, 0.4, 0.99, np.nan]})
print(rule.apply(new).head().round(3).to_string(index=False))

# %% [markdown]
# ## Exercises
#
# 1. Round the probabilities to tenths, as a vote of ten trees would give them. Compare the two tables. What is lost?

# %% tags=["solution", "hide-cell"]
from ecglib.audit import compare

if not table:
    both = compare(source, source.round({"p_AF": 1}), **asked)
    lost = pd.DataFrame(both.difference).T.rename_axis("as given, minus rounded")
    run.keep("exercise_1", lost)
    display(
        run.table(
            "exercise_1",
            caption="The AUROC hardly moves, but the rule is lost: too many cases now tie with the healthy at 0.",
            digits=3,
        )
    )

# %% [markdown]
# 2. Allow other shares of the cases to be missed. How many patients can be ruled out then?

# %% tags=["solution", "hide-cell"]
if not table:
    rules = {share: audit(source, miss=share / 100).referral for share in (1, 2, 5, 10)}
    ruled_out = {k: 100 * each["ruled_out"]["value"] for k, each in rules.items()}
    ruled_out = pd.Series(ruled_out, name="ruled out %").rename_axis("may be missed %")
    run.keep("exercise_2", ruled_out.to_frame())
    display(
        run.table(
            "exercise_2",
            caption="None at 1% or 2%, for which there are too few cases. At 10%, more than twice as many as at 5%.",
            digits=0,
        )
    )

# %% tags=["experiment", "remove-input"]
example = "PTB-XL" if run.real or run.stored else "Simulated PTB-XL"
run.uses("your table" if table else example, ecgs=found.n)
run.score("auroc", [found.resampled["auroc"]], "higher", "AUROC")
run.score("accepted", [100 * found.resampled["accepted"]], "higher", "decided, %")
run.score("missed", [100 * found.resampled["missed"]], "lower", "cases missed, %")
run.score("error_if_accepted", [100 * found.resampled["error"]], "lower", "wrong, %")
run.finish(error_auroc=found.measures[found.referral["measure"]]["auroc"]["value"])
