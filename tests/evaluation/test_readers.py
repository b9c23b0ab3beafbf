import numpy as np
import pandas as pd
import pytest

from ecglib.evaluation.readers import read_readers, reader_agreement, uncertainty_by_doubt

RECORDS = pd.Index([5, 6, 7, 80])


def table(tmp_path, rows):
    (tmp_path / "readers.csv").write_text("record,reader_1,reader_2\n" + rows)
    return read_readers(tmp_path / "readers.csv", RECORDS)


def test_kappa_on_paper(tmp_path):
    readers = table(tmp_path, "00080,AF,af\n5,AF,NORM\n6.0,NORM,NORM\n7,NORM,NORM")
    assert readers.index.tolist() == [80, 5, 6, 7]
    assert reader_agreement(readers).tolist() == [0.75, 0.5]  # chance agreement is one half


@pytest.mark.parametrize(("rows", "message"), [("9,a,a", "such as '9'"), ("5,a,a\n5,a,b", "twice")])
def test_unknown_and_repeated_records_are_refused(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        table(tmp_path, rows)


def test_medians_and_the_rank_test_on_paper():
    result = uncertainty_by_doubt(
        [1, 2, 3, 7, 8, 9, 4], np.array([0, 0, 0, 1, 1, 1, 0], bool), list("aaaaaab")
    )
    # The most extreme of the 20 ways to choose three from six, in either direction.
    assert result.loc["a"].tolist() == pytest.approx([3, 2, 1, 3, 8, 1, 2 / 20])
    assert result.loc["all", "n clear"] == 4
    assert np.isnan(result.loc["b", "p"])
