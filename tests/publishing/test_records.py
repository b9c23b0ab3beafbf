"""A reader with more data than the reference runs had can still repeat them."""

from ecglib.datasets.catalogue import locate
from ecglib.publishing import records
from ecglib.storage import data_home


def download(*names):
    (folder := data_home() / "mitdb").mkdir(parents=True, exist_ok=True)
    for name in names:
        for suffix in ("hea", "dat", "atr"):
            (folder / f"{name}.{suffix}").write_text(name)


def test_a_check_sees_only_the_records_that_were_recorded(tiny_book):
    download("100", "101", "102", "105")
    records.note_records(["mitdb"])
    assert (tiny_book / "book/records/mitdb.txt").read_text().split() == ["100..102", "105"]

    download("103", "200")
    with records.only_the_recorded_records():
        assert records.present_records("mitdb") == {"100", "101", "102", "105"}
        assert (locate("mitdb") / "105.dat").read_text() == "105"
    assert len(records.present_records("mitdb")) == 6
