import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.data.files import read_delimited

CLEAN = 'pain,café,n\nNone,"yes, often",1\nSome,no,2.5\nNA,,3\n'
EXPECTED = [["None", "yes, often", 1.0], ["Some", "no", 2.5], [None, None, 3.0]]


def read(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_delimited(tmp_path / "table.csv")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        "Survey of 2020\n\n" + CLEAN,
        "Survey of 2020,,\n,,\n" + CLEAN,
        "pain;café;n\nNone;yes, often;1\nSome;no;2,5\nNA;;3\n",
        "sep=;\npain;café;n\nNone;yes, often;1\nSome;no;2,5\nNA;;3\n",
        "pain\tcafé\tn\nNone\tyes, often\t1\nSome\tno\t2.5\nNA\t\t3\n",
        'pain , café, n\nNone , "yes, often", 1\n Some,no ,2.5\nNA, ,3',
    ],
)
def test_ordinary_ways_of_saving_give_one_table(tmp_path, content):
    frame, _ = read(tmp_path, content)
    assert list(frame.columns) == ["pain", "café", "n"]
    assert frame.astype(object).where(pd.notna(frame), None).to_numpy().tolist() == EXPECTED


def test_what_was_assumed_is_said(tmp_path):
    _, remarks = read(tmp_path, ("Title\n" + CLEAN).encode("cp1252"))
    assert ["Windows-1252" in remarks[0], "'Title'" in remarks[1]] == [True, True]
    assert "text among its numbers: '?'" in read(tmp_path, "a,b\n1,x\n?,y\n2,x\n")[1][0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b,c\n1,2,3\n1,2\n1,2,3\n", "Line 3 has 2 fields"),
        ("a,b,c\n1,2,3\n1,2,3,4\n", "Line 3 has 4 fields"),
        ("a,b,c\n1,2,3\na,b,c\n", "Line 3 repeats the header"),
        ("a,b,n\nx,y,3\nx,x,4\nTotal,,7\n", "Line 4 looks like a row of totals"),
        ("Part 1,,Part 2,\na,b,c,d\n1,2,3,4\n", "no name for column 2"),
        ("0,1,1\n1,0,1\n", "Add a header"),
        (b"PK\x03\x04 a workbook", "not a text file"),
    ],
)
def test_a_broken_file_names_its_cause(tmp_path, content, cause):
    with pytest.raises(bl.InputError, match=cause):
        read(tmp_path, content)
