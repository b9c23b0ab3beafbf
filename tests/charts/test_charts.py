import numpy as np
import pandas as pd
import pytest
import vl_convert

from ecglib import ECG, charts


def marks_of(node, kind):
    if isinstance(node, dict) and node.get("marktype") == kind:
        yield node["items"]
    for child in node.get("items", []) if isinstance(node, dict) else []:
        yield from marks_of(child, kind)


def test_ecg_paper_is_true_to_scale():
    signal = np.zeros(200)
    signal[100:120] = 1  # 1 mV for 0.2 s: two large squares by one
    spec = charts.ecg_paper(ECG(signal, 100, "II")).to_dict()
    (trace,) = marks_of(vl_convert.vegalite_to_scenegraph(spec)["scenegraph"], "line")
    width, height = trace[120]["x"] - trace[100]["x"], trace[0]["y"] - trace[100]["y"]
    assert width == pytest.approx(spec["width"] / 10)
    assert height == pytest.approx(2 * width)


def test_a_trace_that_would_bloat_the_page_is_refused():
    with pytest.raises(ValueError, match=r"ecg\.crop"):
        charts.ecg_paper(ECG(np.zeros(100_000), 360, "II"))


def test_text_stays_text():
    data = pd.DataFrame({"x": [1.0], "name": ["</script><b>"]})
    assert "<b>" not in charts.panels({"<b>": charts.dots(data, "x", "name")}).data
    assert "<b>" not in charts.table(data.set_index("name", drop=False)).data
