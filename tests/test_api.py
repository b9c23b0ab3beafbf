"""Each name on the API page says what it takes and what it gives."""

import inspect
import re
from pkgutil import resolve_name

import pytest

from ecglib.storage import book_home


def listed():
    page = (book_home() / "book/api.md").read_text(encoding="utf-8")
    for name, members in re.findall(r"auto\w+:: (\S+)(?:\n +:members: (.*))?", page):
        yield name
        yield from (f"{name}.{member}" for member in re.findall(r"\w+", members))


@pytest.mark.parametrize("name", list(listed()))
def test_every_parameter_and_result_is_described(name):
    found = resolve_name(name)
    text = inspect.getdoc(found)
    signature = inspect.signature(found)
    parameters = [each for each in signature.parameters if each != "self"]
    assert [each for each in parameters if not re.search(rf"^    {each}: ", text, re.M)] == []
    if not inspect.isclass(found) and signature.return_annotation is not None:
        assert re.search(r"^(Returns|Yields):", text, re.M)
