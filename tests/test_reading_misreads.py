"""Tables that could be read as a plausible but wrong number."""

import pytest

from comorbid import InputError
from comorbid.model.table_options import TableOptions
from comorbid.study.tables import parse_table


def read(text, unit="rate", notes=None, **options):
    notes = [] if notes is None else notes
    return parse_table(text.encode(), "t", unit, TableOptions(**options), False, notes).values


@pytest.mark.parametrize(
    ("text", "unit", "options", "message"),
    [
        ("age,unit,value\n0,%,0.2", "proportion", {}, "per = 1"),
        ("age,rate,notes\n0,1.2,per 1000", "rate", {}, "per = 1"),
        ("age,rate\n0,0.1\nOver 85s,n/a", "rate", {}, "bands"),
        ("age,rate\n0,0.1\nOld,x", "rate", {"bands": {"Old": "85+"}}, "row 3"),
        ("age,value,per\n0,1.2,1000", "rate", {}, "per = 1"),
        ("age,rate_100k\n0,1", "rate", {}, "per = 1"),
        ("IR (1000 PY)\nage,rate\n0,1", "rate", {}, "per = 1"),
        ("age,rate per 1000\n0,1", "rate", {"times": 1.1}, "`per`"),
        ("age,group,value\n0,Male,1", "rate", {}, "headings"),
        ("age,annual probability\n0,0.1", "rate", {}, "qx"),
        ("age,monthly probability\n0,0.1", "risk", {}, "one year"),
        ("age,cost per month\n0,1", "cost", {}, "times = 12"),
        ("age,cost,notes\n0,1,200", "cost", {}, "quotes"),
    ],
)
def test_refused(text, unit, options, message):
    with pytest.raises((InputError, ValueError), match=message):
        read(text, unit, **options)


@pytest.mark.parametrize("scale", ["100\u2019000", "100, 000"])
def test_grouped_scale(scale):
    assert read(f"age;rate per {scale}\n0;5").max() == 5e-5


@pytest.mark.parametrize(("heading", "sex"), [("men", 1), ("rate (women)", 0)])
def test_one_sex(heading, sex):
    values = read(f"age,{heading}\n0,0.1")
    assert values[sex].item() == 0.1 != values[1 - sex].item()


def test_high_rate_warns():
    read("age,rate\n0,50", notes=(notes := []))
    assert "suggests a scale" in notes[0]


def test_where_column_is_not_the_values():
    assert read("region,age,rate\na,0,1\nb,0,2", where={"region": "b"}).max() == 2
