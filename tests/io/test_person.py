from datetime import date

import pytest
from defusedxml.ElementTree import fromstring

from ecglib.io.person import age_and_sex, facts_in_text, facts_in_xml


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("Age: 61", 61),
        ("Age: 0", 0),
        ("age = 18 months", 1.5),
        ("Age in weeks: 26", 0.5),
        ("Alter: 73 Tage", 0.2),
        ("Age: 0; Birth date: 1950-03-01; Date: 2020-03-01", 70),
        ("Birth date: 2006; Date: 2024-06-01", 17),  # the youngest that it allows
        ("DOB: 03/09/2006; Date: 2024-06-01", 17),
        ("Born: 1950-01-01", None),
        (f"Born: {date.today().year - 5}-01-01", 5),
        ("Voltage: 5; Average: 3", None),
    ],
)
def test_the_age_in_remarks(text, years):
    assert age_and_sex(facts_in_text([text]))[0] == years


@pytest.mark.parametrize(
    ("xml", "expected"),
    [
        (
            "<PatientAge>6</PatientAge><AgeUnits>MONTHS</AgeUnits><Gender>MALE</Gender>",
            (0.5, "male"),
        ),
        ('<age defaultage="50"><weeks>26</weeks></age><sex>Female</sex>', (0.5, "female")),
        ('<Age units="MONTHS">18</Age>', (1.5, None)),
        (
            "<BirthDateTime><Day>2</Day><Month>5</Month><Year>2016</Year></BirthDateTime>"
            "<ObservationDateTime><Day>1</Day><Month>5</Month><Year>2024</Year></ObservationDateTime>",
            (7, None),
        ),
    ],
)
def test_the_vendors_ways_of_giving_an_age(xml, expected):
    assert age_and_sex(facts_in_xml(fromstring(f"<a>{xml}</a>"))) == expected
