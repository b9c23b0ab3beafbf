import pytest

from ecglib.io.table import open_text, read_columns

PLAIN = "record,label\n1,sûr\n2,NA\n"


def read(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_columns(tmp_path / "table.csv", ["record", "label"]).to_numpy().tolist()


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        *(PLAIN.replace(",", delimiter) for delimiter in [";", "\t", " , "]),
        PLAIN.replace("\n", "\r"),
        "Readings, 2020\n\n" + PLAIN + ",\n\n",
        'Label,note, RECORD \n"sûr","a, b",1\nNA,,2',
    ],
)
def test_spreadsheet_habits_do_not_change_the_result(tmp_path, content):
    assert read(tmp_path, content) == [["1", "sûr"], ["2", "NA"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,label\n1,a", "no header row with the columns record, label"),
        ("record,label\n1,a\n2,", "line 3: label is empty"),
        ("record,label\n1,a,b", "line 2: more cells"),
        ("record,label,Label\n1,a,b", "two columns named label"),
        ("record,label\n", "no rows"),
        (b"PK\3\4\0\0", "not a text file"),
    ],
)
def test_problems_are_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("shift", range(3))
def test_a_long_file_is_utf_8_wherever_its_start_is_cut(tmp_path, shift):
    text = " " * shift + "−1,−2\n" * 20_000
    (tmp_path / "a.csv").write_bytes(text.encode())
    with open_text(tmp_path / "a.csv") as file:
        assert file.read() == text
