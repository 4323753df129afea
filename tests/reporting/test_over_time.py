"""What a report adds for people over time: the waves, the attrition and the GRoLTS checklist."""

import html
import re
from dataclasses import replace
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslca as bl
from bayeslca.core.fit import Fit
from bayeslca.plots._canvas import detached
from bayeslca.plots._curve_panels import curves_by_model, people_by_class
from bayeslca.reporting import page
from bayeslca.reporting.grolts import grolts
from bayeslca.reporting.over_time import over_time
from bayeslca.results.class_sizes import Classified
from bayeslca.results.solutions import Record
from tests.helpers import fit

SAVED = Path(__file__).parents[1] / "saved"
LEVEL, AGE = "<b>level</b>", "<i>age"
LAYOUT = {"id": "id", "time": AGE, "degree": 1, "random_intercept": False, "items": [LEVEL]}
QUICK = {"draws": 20, "tune": 20, "chains": 1}


def cohort(n_people=150):
    """People who leave after a low answer. Two stay for a fifth visit, at an age of over 200."""
    rng = np.random.default_rng(0)
    person, wave = np.indices((n_people, 5)).reshape(2, -1)
    level = rng.normal(6 * (person % 3 == 0) - wave / 2)
    table = pd.DataFrame({"id": person, "wave": wave, LEVEL: level})
    table[AGE] = rng.uniform(60, 70, n_people)[person] + 2 * wave + 177 * (wave == 4)
    table["sex"] = rng.choice(["f", "<m>"], n_people)[person]
    table["weight"] = rng.uniform(0.3, 3, n_people)[person]
    table["unit"], table["n"] = person // 10, 1 + person % 4
    table["ill"] = np.where(rng.random(len(table)) < 0.3 + 0.4 * (person % 3 == 0), "yes", "no")
    leaves = (rng.random(len(table)) < np.where(level < 0, 0.3, 0.05)) | (wave == 3)
    leaves = pd.Series(leaves & (person > 1))
    return table[leaves.groupby(person).cumsum() - leaves == 0]


def study(idata, comparison=None):
    return over_time(Fit(idata), 0.95, comparison)


def checklist(idata, comparison=None, individuals=False):
    entries = grolts(study(idata, comparison), "No check.", individuals).entries
    return {entry.number: entry for entry in entries}


def regression(table, values, weight, unit):
    """The effect of being last seen, given the wave, and its clustered and pooled variances."""
    last = table["wave"] == table.groupby("id")["wave"].transform("max")
    kept = (table["wave"] < 3).to_numpy()
    x = np.column_stack([last, pd.get_dummies(table["wave"].clip(upper=2))]).astype(float)[kept]
    y, weight, wave = (np.asarray(v, float)[kept] for v in (values, weight, table["wave"]))
    weights = np.linalg.solve(x.T * weight @ x, x.T * weight)
    effects = weights @ y
    totals = pd.Series(weights[0] * (y - x @ effects)).groupby(np.asarray(unit)[kept]).sum()
    spread = [np.cov(y[wave == w], aweights=weight[wave == w], ddof=0) for w in range(3)]
    return effects[0], (totals**2).sum(), weights[0] ** 2 @ np.array(spread)[wave.astype(int)]


@pytest.fixture(scope="module")
def compared():
    options = {"class_formula": "sex", "n_starts": 2, "cores": 1, "progressbar": False}
    return bl.compare_classes(cohort(), [1, 2], random_seed=1, **options, **LAYOUT, **QUICK)


@pytest.fixture(scope="module")
def grown(compared):
    return compared.fits[2]


def test_each_visit_is_described_as_pandas_would(grown):
    table, found = cohort(), study(grown)
    by_wave = table[table["wave"] < 4].groupby("wave")
    last = table.groupby("id")["wave"].max().value_counts().sort_index().iloc[:4]
    expected = [by_wave.size(), last, by_wave[AGE].mean(), by_wave[AGE].std()]
    np.testing.assert_allclose(found.tables["waves"].T, expected)
    expected = by_wave[LEVEL].agg(["count", "mean", "std", "skew"]).T
    np.testing.assert_allclose(found.tables["answers_by_wave"], expected)
    visits, span = table.groupby("id").size(), table.groupby("id")[AGE].agg(np.ptp)
    text = " ".join(found.sentences())
    assert f"number of visits was {visits.mean():.1f} (sd {visits.std():.1f})" in text
    assert f"last visit was {span.mean():.1f} (sd {span.std():.1f})" in text
    assert f"Of 150 people, {(visits == 1).sum()} had only one visit" in text
    assert "count time from 0." in text


def test_attrition_is_a_regression_on_leaving_and_finds_its_cause(grown):
    table, found = cohort(), study(grown)
    n_left = (table.groupby("id")["wave"].max() < 3).sum()
    second = bl.class_probabilities(grown)["Class 2"][table["id"]]
    for label, values in {
        (LEVEL, ""): table[LEVEL],
        ("sex", "f"): table["sex"] == "f",
        (AGE, ""): table[AGE],
        ("class probability", "Class 2"): second,
    }.items():
        effect, *variances = regression(table, values, np.ones(len(table)), table["id"])
        margin = stats.t.ppf(0.975, n_left - 1) * np.sqrt(max(variances))
        row = found.attrition.loc[label]
        np.testing.assert_allclose(row.iloc[2:], [effect, effect - margin, effect + margin])
    related = f"lower on: {LEVEL}, class probability (Class 2)."
    assert found.sections()[2].lines[0].endswith(related)


def test_a_survey_weights_the_means_but_not_the_people():
    table = cohort().query("wave < 4").assign(weight=lambda t: t["weight"] * (t["id"] % 10 > 0))
    # Leavers differ in some units only, so the design's variance is the larger for this item.
    table[LEVEL] += 20 * (table["unit"] % 2) * ~table["id"].duplicated(keep="last")
    model = bl.trajectories(table, 1, weights="weight", psu="unit", **LAYOUT)
    found, table = study(fit(model, **QUICK)), table[table["weight"] > 0]
    means = [np.average(t[LEVEL], weights=t["weight"]) for _, t in table.groupby("wave")]
    people, mean = found.tables["answers_by_wave"].to_numpy()[:2]
    np.testing.assert_allclose([people, mean], [table.groupby("wave").size(), means], rtol=1e-5)
    for name in (LEVEL, AGE):
        effect, robust, pooled = regression(table, table[name], table["weight"], table["unit"])
        assert robust > pooled or name == AGE
        margin = stats.t.ppf(0.975, 14) * np.sqrt(max(robust * 15 / 14, pooled))
        row = found.attrition.loc[name, ""][["difference", "upper"]]
        np.testing.assert_allclose(row, [effect, effect + margin], rtol=1e-4)


@pytest.mark.slow
def test_transitions_in_a_frequency_table_are_described_as_their_people():
    table = cohort().query("wave < 4 and not (id % 7 == 0 and wave == 1)")
    table = table.assign(ill=table["ill"].mask((table["wave"] == 2) & (table["id"] > 1)))
    wide = table.pivot(index="id", columns="wave", values=["ill", LEVEL])
    wide.columns = [f"{item}{wave}" for item, wave in wide.columns]
    waves = {item: [f"{item}{wave}" for wave in range(4)] for item in ("ill", LEVEL)}
    wide = wide.astype(dict.fromkeys(waves[LEVEL], float)).assign(n=1 + wide.index % 4)
    found = study(fit(bl.lta(wide, 2, waves=waves, counts="n"), **QUICK))
    people = pd.concat(
        table[table["n"] > k].assign(id=lambda t, k=k: t["id"] + 1000 * k) for k in range(4)
    )
    answers, by_wave = found.tables["answers_by_wave"], people.groupby("wave")
    np.testing.assert_allclose(
        answers.loc[LEVEL], by_wave[LEVEL].agg(["count", "mean", "std", "skew"]).T
    )
    shares = by_wave["ill"].value_counts(normalize=True).unstack(0)
    shares[2] = np.nan  # Three people answered.
    np.testing.assert_allclose(answers.loc["ill"].iloc[1:], shares)
    assert found.sections()[1].table.loc["ill"][3].tolist() == ["under 5", "-"]
    effect, *variances = regression(people, people[LEVEL], np.ones(len(people)), people["id"])
    waves_of = people.groupby("id")["wave"]
    n_left, n_back = (waves_of.max() < 3).sum(), (waves_of.max() >= waves_of.size()).sum()
    upper = effect + stats.t.ppf(0.975, n_left - 1) * np.sqrt(max(variances))
    assert found.attrition.loc[(LEVEL, ""), "upper"] == pytest.approx(upper)
    assert (
        f"{(waves_of.size() == 4).sum()} answered at every wave; {n_back} missed a wave and came "
        f"back; {n_left} left before the last wave"
    ) in " ".join(found.sentences())


def test_the_page_has_each_models_classes_and_no_rare_visit(compared, grown, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "picture", lambda _, caption: caption)
    text = bl.report(grown, tmp_path / "a.html", comparison=compared, check=False).read_text(
        "utf-8"
    )
    assert not re.search("<[bim]>", text)
    assert set(re.findall('href="#(.*?)"', text)) == set(re.findall('section id="(.*?)"', text))
    waves = html.unescape(re.search('id="follow-up".*?</section>', text, re.S)[0])
    assert "1 visit with under 5 people" in waves
    assert "visit 4" in waves
    assert "visit 5" not in waves
    sizes, shares = bl.classify(grown).value_counts(), bl.summary(grown).prevalence["mean"]
    record = Record.of(Fit(grown))
    assert (
        record.n_starts / 2 < record.n_at_highest <= record.n_starts
    )  # The classes are far apart.
    assert f"{record.n_at_highest} reached the highest mode" in text
    cells = [f"{sizes[name]} ({share:.1%})" for name, share in shares.items()]
    document = docx.Document(bl.write_tables(grown, tmp_path / "a.docx", comparison=compared))
    rows = [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]
    assert ["2", f"{record.n_at_highest} of {record.n_starts}", *cells] in rows
    assert all(cell in text for cell in cells)
    assert {"Visit", "Item", "Variable"} <= {row[0] for row in rows}
    assert "for each number of classes" in text
    assert "own answers, by class" not in text


def test_the_panels_have_each_models_curves_and_each_classs_people(compared, grown):
    found = study(grown, compared)
    with detached():
        by_model = curves_by_model(found.follow_up, found.models).axes
        by_class = people_by_class(found.follow_up, Classified.of(Fit(grown))).axes
    for panel, idata in zip(by_model, compared.fits.values(), strict=True):
        lines = bl.summary(idata).curve_coefficients["mean"].to_numpy().reshape(2, -1).T
        for line, (intercept, slope) in zip(panel.lines, lines, strict=True):
            times, means = line.get_xydata()[~np.isnan(line.get_ydata())].T
            np.testing.assert_allclose(means, intercept + slope * times)
    table, classes = cohort(), bl.classify(grown)
    expected = table[classes[table["id"]].to_numpy() == "Class 2"][[AGE, LEVEL]]
    np.testing.assert_allclose(np.vstack(by_class[1].collections[0].get_segments()), expected)
    empty = found.models[1]._replace(people=np.array([150, 0]))
    with detached():
        assert len(curves_by_model(found.follow_up, [empty]).axes[0].lines) == 1


def test_the_checklist_claims_only_what_the_page_has(compared, grown):
    def unanswered(entries):
        return [number for number, entry in entries.items() if not entry.given]

    whole = checklist(grown, compared, individuals=True)
    assert (len(whole), unanswered(whole)) == (21, ["16"])
    assert whole["11"].wanted == "Any other models that you fitted."
    assert unanswered(checklist(grown)) == ["10", "11", "12", "14b", "14c", "16"]
    other = bl.load(SAVED / "format5_trajectories.nc")
    assert "holds no fits of curves to these answers" in checklist(other, compared)["10"].wanted
    without_one = replace(compared, table=compared.table.loc[[2]], fits={2: grown})
    assert "one class is lacking" in checklist(grown, without_one)["11"].wanted
    assert "Those for 1," in checklist(grown, replace(compared, fits={2: grown}))["12"].wanted
    plain = fit(bl.trajectories(cohort(), 2, **LAYOUT), **QUICK)
    assert "not among those shown" in checklist(plain, compared)["11"].wanted


@pytest.mark.parametrize("name", ["5_trajectories", "5_transitions"])
def test_an_old_fit_is_described_without_what_it_did_not_record(name, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "picture", lambda _, caption: caption)
    idata = bl.load(SAVED / f"format{name}.nc")
    text = bl.report(idata, tmp_path / "a.html", check=False).read_text("utf-8")
    assert "Who answered at each" in text
    assert "Of the starts" not in text
    assert ("GRoLTS" in text) == (name == "5_trajectories")
