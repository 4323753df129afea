import re
import shutil
import subprocess
from pathlib import Path

import docx
import pandas as pd
import pyreadstat
import pytest

import bayeslca as bl
from bayeslca.core.fit import Fit
from bayeslca.reporting.layout import panels
from bayeslca.reporting.over_time import over_time
from bayeslca.results.display import as_text
from tests.helpers import fit, simulate

SAVED = Path(__file__).parents[1] / "saved"
NAMES = ["[a]", "*b", r"\input{c} $x^2$", "50% & #1_~", "<größe>|--", "age ≥ 65"]
CLASSES = ["A: 100%", "{b}"]


@pytest.fixture(scope="module")
def awkward():
    table = simulate(150)[0].set_axis(NAMES, axis=1).replace({0: "=1+1", 1: "bell\a"})
    return bl.relabel.rename(fit(bl.lca(table, 2), 30), CLASSES)


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_word_has_the_summarys_numbers_and_the_users_text(awkward, tmp_path):
    path = bl.write_tables(awkward, tmp_path / "a.docx", title="<w:p>", ci_prob=0.8)
    document, result = docx.Document(path), bl.summary(awkward, ci_prob=0.8)
    written = result.profiles.xs("bell\a", level="level").apply(
        lambda row: "{mean:.3f} [{lower:.3f}, {upper:.3f}]".format(**row), axis=1
    )
    expected = [[name, r"bell\x07", *written[name]] for name in NAMES]
    assert cells(document.tables[1]) == [["Item", "Level", *CLASSES], *expected]
    texts = [paragraph.text for paragraph in document.paragraphs]
    assert result.warnings
    assert {"<w:p>", "Table 2. Class profiles", *result.warnings} <= set(texts)
    assert "Note. Posterior means, with 80% credible intervals in brackets." in texts


def test_latex_prints_the_users_text_as_it_is(awkward, tmp_path):
    source = bl.write_tables(awkward, tmp_path / "a.tex", title="R&D_1").read_text("utf-8")
    assert r"\textbackslash{}input\{c\} \$x\textasciicircum{}2\$ &" in source
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("LaTeX is not installed")
    for command in ("pdflatex -halt-on-error -no-shell-escape a.tex", "pdftotext -layout a.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    text = (tmp_path / "a.txt").read_text("utf-8")
    assert [name for name in (*NAMES, *CLASSES, "R&D_1") if name not in text] == []


@pytest.mark.parametrize(
    "name", ["1_rlca", "1_mfm", "4_general", "5_survey", "5_trajectories", "5_transitions"]
)
def test_every_table_that_a_model_prints_is_written(name, tmp_path):
    idata = bl.load(SAVED / f"format{name}.nc")
    result = bl.summary(idata)
    study = over_time(Fit(idata), 0.95, None)
    printed = str(result) + as_text(study.sections() if study else [])
    estimates = re.findall(r"\[\S+, \S+\]", printed)
    document = docx.Document(bl.write_tables(idata, tmp_path / "a.docx"))
    text = " ".join(cell for table in document.tables for row in cells(table) for cell in row)
    assert sorted(re.findall(r"\[\S+, \S+\]", text)) == sorted(estimates)
    source = bl.write_tables(idata, tmp_path / "a.tex").read_text("utf-8")
    assert source.count(r"\caption{") == len(document.tables) > 2


def test_items_go_by_their_labels(tmp_path):
    table, labels = simulate(60)[0], {"q0": "Do you\nsmoke?"}
    pyreadstat.write_sav(table, tmp_path / "a.sav", column_labels=labels)
    idata = fit(bl.lca(bl.read_table(tmp_path / "a.sav"), 2), 5)
    rows = cells(docx.Document(bl.write_tables(idata, tmp_path / "a.docx")).tables[1])
    assert [row[0] for row in rows[:3]] == ["Item", "Do you smoke?", "q1"]


@pytest.mark.parametrize(
    ("n_classes", "n_panels", "gap"), [(3, 1, " "), (5, 1, "\n"), (9, 2, "\n")]
)
def test_a_wide_table_is_stacked_and_then_continued(n_classes, n_panels, gap):
    names = [f"Class {k}" for k in range(n_classes)]
    found = panels(pd.DataFrame("0.500 [0.400, 0.600]", pd.Index(["cough"], name="item"), names))
    assert len(found) == n_panels
    assert all(sum(column.width for column in panel) < 1.001 for panel in found)
    assert all(panel[0].cells == ["Item", "cough"] for panel in found)
    values = [column.cells for panel in found for column in panel[1:]]
    assert values == [[name, f"0.500{gap}[0.400, 0.600]"] for name in names]


def test_bad_arguments_write_nothing(awkward, tmp_path):
    for options, cause in (
        ({"path": tmp_path / "a.doc"}, "must end in .docx"),
        ({"comparison": awkward}, "comparison must be"),
        ({"reference": "nobody"}, "reference must be"),
    ):
        with pytest.raises(bl.InputError, match=cause):
            bl.write_tables(awkward, **{"path": tmp_path / "a.tex"} | options)
    assert not list(tmp_path.iterdir())
