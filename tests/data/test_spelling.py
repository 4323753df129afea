import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.data.items import Item, encode
from bayeslca.data.prepare import prepare

TYPED = ["yes ", "Yes", "no", "YES", "Yes", " No", "No", "No\u00a0"]
CODES = [1, 1, 0, 1, 1, 0, 0, 0]


def coded(column, **options):
    table = prepare(pd.DataFrame({"q": column}), 2, **options)
    return table.items[0].levels, table.rows.values[:, 0].tolist(), " ".join(table.notes)


@pytest.mark.parametrize("options", [{}, {"binary": True, "positive": "yes"}])
def test_spellings_are_one_level_and_the_note_says_how_to_part_them(options):
    levels, codes, notes = coded(TYPED, **options)
    assert (levels, codes) == (("No", "Yes"), CODES)
    assert all(words in notes for words in ("'YES', 'yes ' as 'Yes' in 'q'", "Categorical"))


def test_the_spelling_shown_does_not_depend_on_the_order_of_rows():
    words = ["YES", "yes", "Yes", "no"]
    assert coded(words)[0] == coded(words[::-1])[0] == ("no", "Yes")


def test_a_categorical_keeps_case_apart_but_not_spaces():
    levels, codes, notes = coded(pd.Categorical(["a", "A", "a ", "b"], ["b", "a", "a ", "A"]))
    assert (levels, codes) == (("b", "a", "A"), [1, 2, 1, 0])
    assert all(words in notes for words in ("'a ' as 'a'", "kept apart in 'q'"))


def test_genotypes_stay_apart():
    levels, codes, notes = coded(["aa", "Aa", "AA", "Aa ", "?"], missing="?")
    assert (levels, codes) == (("AA", "Aa", "aa"), [2, 1, 0, 1, -1])
    assert "kept apart" in notes


def test_missing_codes_match_in_any_spelling_unless_declared():
    assert coded(["a", "Refused ", "b", "REFUSED"], missing="refused")[1] == [0, -1, 1, -1]
    assert coded(pd.Categorical(["a", "Refused"]), missing="refused")[1] == [0, -1]
    assert coded(pd.Categorical(["Aa", "aa", "AA"]), missing="aa")[1] == [1, -1, 0]


def test_a_constant_binary_item_learns_from_others_spelt_differently():
    table = prepare(pd.DataFrame({"a": ["no", "yes"], "b": ["NO", "NO"]}), 1, binary=True)
    assert table.items[1].levels == ("NO", "yes")


def test_covariates_and_known_classes_are_merged_too():
    frame = pd.DataFrame({"q": CODES, "x": TYPED, "k": ["ill", "Ill ", "ill", "well"] + [None] * 4})
    table = prepare(frame, 2, class_formula="x", known_classes="k")
    assert (table.covariates.terms, table.classes) == (("x[T.Yes]",), ("ill", "well"))
    assert table.covariate_columns[:, 0].tolist() == CODES
    assert table.rows.known[:5].tolist() == [0, 0, 0, 1, -1]
    assert all(f"in {name!r}" in " ".join(table.notes) for name in "xk")
    with pytest.raises(bl.InputError, match="'x' is constant"):
        prepare(frame.assign(x=["a", "A"] * 4), 2, class_formula="x")


def test_new_rows_take_the_closest_spelling_that_was_fitted():
    item = Item("q", "categorical", ("Yes", "yes", "yes ", "no", "DK"), ("dk",))
    new = pd.DataFrame({"q": ["yes ", "yes", "Yes", " Yes", "NO ", "DK", "dk", "Dk"]})
    assert encode(new, [item])[:, 0].tolist() == [2, 1, 0, 0, 3, 4, -1, -1]
    with pytest.raises(bl.InputError, match="never saw: 'YES'"):
        encode(pd.DataFrame({"q": ["YES"]}), [item])


def test_a_fit_scores_rows_in_another_case(votes, votes_fit):
    shouted = votes.map(lambda answer: f"{answer.upper()} ", na_action="ignore")
    expected = bl.class_probabilities(votes_fit, votes)
    pd.testing.assert_frame_equal(bl.class_probabilities(votes_fit, shouted), expected)
