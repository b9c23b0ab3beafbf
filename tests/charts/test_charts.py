import numpy as np
import pandas as pd
import pytest
import vl_convert

from ecglib import ECG, charts
from ecglib.charts import theme
from ecglib.charts.figures import NOTHING_TO_DRAW
from ecglib.charts.theme import colours_of
from ecglib.confidence.clusters import soft_assignments
from ecglib.storage import cache_home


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


def texts_of(chart):
    scene = vl_convert.vegalite_to_scenegraph(chart.properties(width=400).to_dict())["scenegraph"]
    return [item.get("text") for items in marks_of(scene, "text") for item in items]


@pytest.mark.parametrize(
    "name", ["Holst's", 'a "b"', "a.b[0]", "x'] + '", "a\\", "</script>", "step"]
)
def test_any_name_can_head_a_column_or_fill_one(name):
    y, by = f"{name} %", name
    data = pd.DataFrame({"referred %": [0, 25] * 2, y: [4.0, 3, 2, 1], by: [name, name, "b", "b"]})
    assert f"{name}  3" in texts_of(charts.referral(data, y, by))
    for chart in [
        charts.lines(data, "referred %", y, by, diagonal=True, slider=by),
        charts.dots(data, y, by, by, interval=(y, y), mark=0),
        charts.scatter(data, "referred %", y, by, size=y),
        charts.heatmap(data, "referred %", by, y),
    ]:
        assert name in texts_of(chart)
    assert name in texts_of(charts.ecg_paper(ECG(np.zeros((50, 2)), 100, [name, "II"])))


def test_the_movable_point_gets_holsts_estimate(written_in):
    drawing = written_in(
        "holst_error_estimate",
        tags=[[], ["display", "remove-input"], ["display", "hide-input"]],
        charts=charts,
    )
    clusters = pd.DataFrame({"x": [0.5, -1], "y": [0, 1.0], "error": [0.1, 0.9]})
    (expected,) = soft_assignments(np.zeros((1, 2)), clusters[["x", "y"]]) @ clusters["error"]
    assert f"error estimate {expected:.2f}" in texts_of(
        drawing["among_clusters"](clusters, *clusters)
    )


def test_a_method_keeps_its_colour():
    assert colours_of(["a", "LDA, clusters", "ENS+AUX"])[1:] == colours_of(["ENS", "LDA"])[::-1]
    assert len(set(colours_of(["a", "b", "network", "TSK"]))) == 4


def test_two_variants_of_a_method_do_not_share_a_colour():
    assert len(set(colours_of(["ENS", "ENS+AUX", "AUX", "AUX (Kendall)"]))) == 4


def test_a_long_table_folds_away_and_intervals_join_their_value():
    values = pd.DataFrame({"error": np.arange(30) / 8, "low": -1.0, "high": 9.0})
    seen, folded = charts.table(values, digits=1).data.split("<details>")
    assert (seen.count("<tr>"), folded.count("<tr>")) == (13, 31)
    assert '0.5 <span class="interval">(−1.0 to 9.0)' in seen and "data:text/csv" in folded


def test_text_stays_text():
    data = pd.DataFrame({"x": [1.0], "name": ["</script><b>"]})
    assert "<b>" not in charts.panels({"<b>": charts.dots(data, "x", "name")}).data
    assert "<b>" not in charts.table(data.set_index("name", drop=False)).data


@pytest.mark.parametrize("draw", [charts.lines, charts.dots, charts.scatter])
@pytest.mark.parametrize(("values", "drawn"), [([], False), ([np.nan], False), ([np.nan, 0], True)])
def test_a_chart_without_a_value_says_so(draw, values, drawn):
    table = pd.DataFrame({"wrong %": values}, dtype=float).assign(step=1, task="beats")
    page = charts.figure(draw(table, "wrong %", "step", by="task"), "A caption.").data
    assert ('class="ecg-chart"' in page, NOTHING_TO_DRAW in page) == (drawn, not drawn)


def test_a_truncated_copy_of_vega_is_made_again():
    whole = theme.vega_script()
    (kept,) = (file for file in cache_home().rglob("*") if file.stat().st_size > 100_000)
    kept.write_bytes(kept.read_bytes()[:50_000])
    with pytest.warns(UserWarning, match="Recomputing"):
        assert theme.vega_script() == whole


def test_the_csv_keeps_a_row_that_only_the_paper_has():
    ours = pd.DataFrame({"%": [90]}, pd.Index(["NOR"], name="true"))
    paper = pd.DataFrame({"%": [95, 47]}, pd.Index(["NOR", "BVH"], name="true"))
    assert "BVH%2C%2C47" in charts.table(ours, paper=paper, name="confusion").data


def test_a_guide_line_alone_is_nothing_to_draw():
    table = pd.DataFrame({"error": [1.0], "move": ["a"]})
    pages = [charts.figure(charts.dots(t, "error", "move", mark=5), "") for t in (table, table[:0])]
    assert ["nothing to draw" in page.data for page in pages] == [False, True]
