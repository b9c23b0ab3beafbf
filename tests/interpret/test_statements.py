"""Statements and their wording, on simulated ECGs. Their accuracy is tested on real ones."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ecglib import workers
from ecglib.datasets.example import resting_example
from ecglib.datasets.labels import STATEMENTS
from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation import stress
from ecglib.evaluation.metrics import f1
from ecglib.interpret import interpret
from ecglib.interpret.wording import result_in_words
from ecglib.models.beats import vote_by_shape


def decisions(result):
    return {statement["name"]: statement["decision"] for statement in result.statements}


def rhythm(n_beats, findings=None):
    return simulate_ecg("N" * n_beats, 250, 80, findings, noise=0.01).ecg


def test_twelve_leads_answer_every_statement():
    said = decisions(interpret(simulate_ecg("NNNNNVNNNNNNN", noise=0.01).ecg.crop(0, 10)))
    assert set(said) == set(STATEMENTS) and len(said) == 12
    # The network learnt from real beats, and need not be sure of a simulated one.
    assert said["PVC"] != "absent"
    assert (said["AF"], said["LBBB"]) == ("absent", "absent")
    assert decisions(interpret(resting_example()))["PVC"] == "absent"


def test_a_fault_refers_every_statement():
    ecg = simulate_ecg().ecg
    result = interpret(replace(ecg, signal=stress.dead_lead(ecg, None)))
    assert set(decisions(result).values()) == {"refer"}


@pytest.mark.parametrize("sign", [1, -1])
def test_fibrillation_in_one_lead_is_never_passed_as_normal_beats(sign):
    regular, irregular = (rhythm(40, findings).pick("I") for findings in (None, {"AFIB": 1}))
    result = interpret(replace(irregular, signal=sign * irregular.signal))
    assert decisions(result) == {"AF": "present"}
    assert "fibrillation" in result.findings[0]["reason"]
    assert decisions(interpret(regular)) == {"AF": "absent"}


def test_a_long_recording_gives_the_episodes_and_their_share():
    regular, irregular = (rhythm(260, f).pick("II").crop(0, 180) for f in (None, {"AFIB": 1}))
    signal = np.vstack([regular.signal, irregular.signal, regular.signal])
    burden = interpret(replace(regular, signal=signal)).fibrillation
    (episode,) = burden["episodes"]
    assert [episode["start"], episode["end"]] == pytest.approx([180, 360], abs=31)
    assert burden["share"] == pytest.approx(1 / 3, abs=0.06)


def test_beats_vote_in_turns_and_each_is_named_once(monkeypatch):
    simulated, voters = simulate_ecg("NNNNNNVNNN" * 130, 250, 80, noise=0.01), []

    def counted(p, classes, shapes):
        voters.append(len(p))
        return vote_by_shape(p, classes, shapes)

    monkeypatch.setattr("ecglib.interpret.survey.vote_by_shape", counted)
    monkeypatch.setattr("ecglib.interpret.survey._ONE_VOTE", 3)
    beats = interpret(simulated.ecg.pick("II")).beats
    assert voters == [pytest.approx(975, abs=5)]  # of four pieces, the last is alone
    assert beats["time"].to_numpy() == pytest.approx(simulated.samples / 250, abs=0.05)
    assert f1(simulated.symbols == "V", beats["label"] == "V") > 0.98


@pytest.mark.filterwarnings("error:A module was patched")
def test_other_processes_change_no_answer(monkeypatch):
    parts = [rhythm(260, f).pick("II").crop(0, 180) for f in (None, {"AFIB": 1})]
    ecg = replace(parts[0], signal=np.vstack([part.signal for part in parts] * 2))
    alone = interpret(ecg).as_json()
    results = workers.results
    monkeypatch.setattr(workers, "results", lambda work, items, _: results(work, items, True))
    monkeypatch.setattr(workers, "cpu_count", lambda: 2)
    assert interpret(ecg).as_json() == alone
    assert len(alone["fibrillation"]["episodes"]) == 2


def test_the_text_gives_the_most_urgent_first_and_no_codes():
    result = interpret(simulate_ecg("NNNNNVNNNNNNN", noise=0.01).ecg.crop(0, 10)).as_json()
    (pvc,) = (statement for statement in result["statements"] if statement["name"] == "PVC")
    pvc["decision"] = "present"
    result |= {"file": "a", "reasons": ["the axis cannot be measured"]}
    text = result_in_words(result | {"alerts": [{"kind": "pause", "start": 1, "end": 5}]})
    assert re.findall(r"^  (\w[\w ]*):$", text, re.MULTILINE) == [
        "alerts",
        "present",
        "needs a person",
        "beats",
        "absent",
    ]
    assert "premature ventricular beats (" in text and "PVC" not in text
