import pandas as pd
import pytest

from ecglib.datasets import read_readers

RECORDS = pd.Index([5, 6, 7, 80])


def table(tmp_path, rows):
    (tmp_path / "readers.csv").write_text("record,reader_1,reader_2\n" + rows)
    return read_readers(tmp_path / "readers.csv", RECORDS)


def test_records_and_labels_are_matched_however_spelt(tmp_path):
    readers = table(tmp_path, "00080,AF,af\n5,AF,NORM\n6.0,NORM,NORM\n7,NORM,NORM")
    assert readers.index.tolist() == [80, 5, 6, 7]
    assert (readers["reader_1"] == readers["reader_2"]).tolist() == [True, False, True, True]


@pytest.mark.parametrize(("rows", "message"), [("9,a,a", "such as '9'"), ("5,a,a\n5,a,b", "twice")])
def test_unknown_and_repeated_records_are_refused(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        table(tmp_path, rows)
