import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayeslca.data.prepare import prepare

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "q": [0, 1] * 20,
        "income": rng.integers(10**6, 4 * 10**6, 40),
        "CD4 +": rng.normal(500, 100, 40),
        "CD4 -": rng.normal(5, 1, 40),
        "C": rng.random(40) < 0.5,
        "class": rng.random(40) < 0.5,
        "site": [3, 1, 10, 1] * 10,
    }
)


def terms(formula, table=TABLE, **options):
    """The terms in the user's units."""
    prepared = prepare(table, 2, items=["q"], class_formula=formula, **options)
    coding = prepared.covariates
    return pd.DataFrame(
        prepared.rows.covariates * coding.scale + coding.centre, columns=coding.terms
    )


def test_arithmetic_is_that_of_real_numbers():
    found = terms("I(income**3) + I(`C` + `class`)")
    np.testing.assert_allclose(found["I(income ** 3)"], TABLE.income.astype(float) ** 3)
    np.testing.assert_allclose(
        found["I(`C` + `class`)"], TABLE[["C", "class"]].sum(axis=1), atol=1e-12
    )


def test_quoted_names_stay_apart_and_terms_keep_the_users_names():
    found = terms("scale(`CD4 +`) + scale(Q('CD4 -')) + `C` + C(site)")
    names = ["scale(`CD4 +`)", "scale(`CD4 -`)", "C", "C(site)[T.3]", "C(site)[T.10]"]
    assert list(found) == names
    np.testing.assert_allclose(found.iloc[:, :2], stats.zscore(TABLE[["CD4 +", "CD4 -"]], ddof=1))


@pytest.mark.parametrize("spline", ["cr(income, df=4)", "cr(income, df=3, constraints='center')"])
def test_cubic_splines_go_with_the_intercept(spline):
    assert terms(spline).shape == (40, 3)


def test_a_frequency_tables_terms_are_its_peoples():
    counts = rng.integers(1, 9, 40)
    people = terms("bs(income, df=5)", TABLE.loc[TABLE.index.repeat(counts)])
    np.testing.assert_allclose(
        terms("bs(income, df=5)", counts=counts).to_numpy().repeat(counts, 0), people, atol=1e-12
    )
