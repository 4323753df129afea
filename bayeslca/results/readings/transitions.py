"""Each person's classes over the waves: their probabilities, likeliest path and forecast."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeslca.arrays import CLASS, Bools, Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.core.parts.statements import Figure
from bayeslca.data.new_rows import new_rows
from bayeslca.data.rows import Rows
from bayeslca.data.waves import Waves
from bayeslca.errors import InputError
from bayeslca.models.membership.transitions.block import TransitionBlock
from bayeslca.models.membership.transitions.part import Transitions
from bayeslca.results.reading import Reading, read, reading_for
from bayeslca.results.scoring import warn_if_unrelabelled

_MOST_CELLS, _FEWEST_DRAWS = 500_000_000, 500  # histories × waves × draws in an average


class TransitionReading(Reading):
    """The reading of a fit in which a person has a class at each wave."""

    not_by_row = (
        "In a model of transitions a person has no one class. See bl.paths and bl.plots.flow."
    )

    @property
    def who(self) -> str:
        return "person-waves"

    @property
    def waves(self) -> Waves:
        """The fit's waves."""
        assert self.fit.description.waves
        return self.fit.description.waves

    def people(self, data: Any) -> tuple[pd.Index, Rows, Bools]:
        """Return the fitted or new people's index, their rows, and which of them can be scored."""
        if data is None:
            return self.fit.index, self.fit.table, np.ones(len(self.fit.table), bool)
        return new_rows(self.fit.prepared, data)

    def by_wave(self, rows: Rows) -> Floats:
        """Return people × waves × classes probabilities; from thinned draws for a huge table."""
        fit = self.fit
        if not len(rows):
            return np.empty((0, rows.n_waves, len(fit.classes)))
        state = fit.description.bind(rows)
        total = np.zeros((rows.n_waves, *state.weights.shape))
        max_draws = max(_MOST_CELLS // (len(fit.table) * rows.n_waves), _FEWEST_DRAWS)
        draws = {k: fit.flat(k)[:: -(-fit.n_draws // max_draws)] for k in state.parameters}
        for values in zip(*draws.values(), strict=True):
            state.load(dict(zip(draws, values, strict=True)))
            state.fill_log_weights()
            cast(TransitionBlock, state.assignment).add_by_wave(total)
        total /= total.sum(axis=1, keepdims=True)
        return total.transpose(2, 0, 1)[state.pattern_of_row]

    def scored(self, data: Any) -> pd.DataFrame:
        index, rows, scored = self.people(data)
        names = self.waves.names
        values = np.full((len(index), len(names), len(self.names)), np.nan)
        values[scored] = self.by_wave(rows)
        people = index.repeat(len(names))
        levels = [people.get_level_values(depth) for depth in range(index.nlevels)]
        waves = pd.Index(names * len(index), name=self.waves.time)
        person_waves = pd.MultiIndex.from_arrays([*levels, waves])
        return pd.DataFrame(values.reshape(len(person_waves), -1), person_waves, self.names)

    def classified(self) -> tuple[Floats, Rows]:
        """Return the class probabilities and the rows, with one for each person and wave.

        Whoever has answered at some wave counts at all of them, as in Mplus.
        """
        table = self.fit.table
        person_waves = table.take(np.arange(len(table)).repeat(table.n_waves))
        return self.by_wave(table).reshape(-1, len(self.names)), person_waves

    def likeliest(self, rows: Rows) -> Ints:
        """Return the people × waves likeliest paths at the posterior means."""
        fit, state = self.fit, self.fit.description.bind(rows)
        state.load({name: fit.flat(name).mean(axis=0, dtype=float) for name in state.parameters})
        state.fill_log_weights()
        return cast(TransitionBlock, state.assignment).likeliest_paths()[state.pattern_of_row]

    def paths(self, data: Any) -> pd.DataFrame:
        """Return the table of likeliest paths that the function `paths` describes."""
        index, rows, scored = self.people(data)
        codes = np.full((len(index), len(self.waves.names)), -1)
        codes[scored] = self.likeliest(rows) if len(rows) else -1
        columns = [
            pd.Categorical.from_codes(wave_codes, self.names.rename(None)) for wave_codes in codes.T
        ]
        table = pd.DataFrame(dict(enumerate(columns)), index)
        return table.set_axis(pd.Index(self.waves.names, name=self.waves.time), axis=1)

    def forecast(self, data: Any) -> pd.DataFrame:
        """Return people × classes probabilities at the wave after the table's last."""
        index, rows, scored = self.people(data)
        values = np.full((len(index), len(self.names)), np.nan)
        if len(rows):
            assert rows.visited is not None
            last = rows.n_waves - 1 if data is None else int(np.nonzero(rows.visited)[1].max())
            values[scored] = self.by_wave(_one_wave_more(rows))[:, last + 1]
        return pd.DataFrame(values, index, self.names)

    def probability_table(self, data: Any) -> pd.DataFrame:
        shares = self.scored(data)
        likeliest = self.names[shares.fillna(0).to_numpy().argmax(axis=1)]
        first = {CLASS: likeliest.where(shares.notna().all(axis=1).to_numpy()).to_numpy()}
        first["likeliest_path"] = self.paths(data).to_numpy().ravel()
        return pd.concat([pd.DataFrame(first, shares.index), shares], axis=1)

    def figures(self) -> Iterator[Figure]:
        yield Figure(2, "profiles", "The profile of each class", may_open=True)


reading_for.register(Transitions, lambda _, fit: TransitionReading(fit))


def paths(idata: Any, data: Any = None) -> pd.DataFrame:
    """Return each person's likeliest path through the classes, at the posterior means.

    It is likeliest as a whole, so it makes no forbidden move, and may differ from the likeliest
    class at each wave that `classify` gives.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `lta`.
    data : DataFrame, optional
        New people, in a table of the same shape as the fitted one, with any of its waves. By
        default, the fitted people.

    Returns
    -------
    pandas.DataFrame
        People × waves, of class names. A missed wave has its class too.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.lta(bl.datasets.load("nlsy"), 2, id="man", time="year", items=["union"])
    >>> bl.paths(bl.sample(model, 100, progressbar=False, random_seed=1)).shape
    (545, 8)
    """
    if not isinstance(reading := read(Fit(idata)), TransitionReading):
        raise InputError("bl.paths needs a fit of bl.lta. For this fit, use bl.classify.")
    warn_if_unrelabelled(reading.fit)
    return reading.paths(data)


def _one_wave_more(rows: Rows) -> Rows:
    n_items, n_terms = (array.shape[1] // rows.n_waves for array in (rows.values, rows.covariates))
    blank = np.full_like(rows.values[:, :n_items], np.nan if rows.values.dtype.kind == "f" else -1)
    last = rows.covariates[:, rows.covariates.shape[1] - n_terms :]
    return replace(
        rows,
        values=np.hstack([rows.values, blank]),
        covariates=np.hstack([rows.covariates, last]),
        visited=np.zeros((len(rows), rows.n_waves + 1), bool),
    )
