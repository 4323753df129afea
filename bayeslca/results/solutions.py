"""Store, tabulate and describe the solutions that a fit's search found."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.core.fit import SEED, SOLUTIONS, Fit
from bayeslca.errors import InputError, plural
from bayeslca.results import display

_CLEAR = 0.95


class Listed(NamedTuple):
    """One solution. Its probability is None if that could not be estimated."""

    probability: float | None
    standard_error: float | None
    log_likelihood: float
    prevalences: str
    reclassified: float
    differences: str


@dataclass(frozen=True)
class Record:
    """The record of a fit's search, stored as JSON among the posterior's attributes."""

    listed: list[Listed]
    fitted: int  # from 1
    method: str  # what ran from each start
    n_starts: int
    n_modes: int
    longer: int  # how many times more sweeps were run than tuning chose
    n_at_highest: int | None = None  # the starts that reached the highest mode, if recorded

    def pack(self) -> str:
        """Return the record as JSON."""
        return json.dumps(asdict(self))

    @classmethod
    def of(cls, fit: Fit) -> "Record | None":
        """Return a fit's record, or None if it had no search."""
        if SOLUTIONS not in fit.posterior.attrs:
            return None
        fields = json.loads(fit.posterior.attrs[SOLUTIONS])
        return cls(**fields | {"listed": [Listed(*entry) for entry in fields["listed"]]})

    @property
    def table(self) -> pd.DataFrame:
        """The table that `solutions` returns."""
        table = pd.DataFrame(self.listed, pd.RangeIndex(1, len(self.listed) + 1, name="solution"))
        table = table.astype({"probability": float, "standard_error": float})
        return table.assign(fitted=table.index == self.fitted)


def solutions(idata: Any) -> pd.DataFrame:
    """List the solutions that matter: sets of classes that differ by more than their labels.

    `sample` seeks them, and its draws describe one. To fit another, call it again with the same
    ``random_seed`` and with ``solution=2``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, for a model with a fixed number of classes or states.

    Returns
    -------
    pandas.DataFrame
        By ``solution``, from 1, the likeliest first.

        ``probability``, ``standard_error``
            Its share of the posterior among those found, and the Monte Carlo error of that. Both
            are NaN if they could not be estimated, and the summary then says so.
        ``log_likelihood``
            At its mode. The priors keep this a little under the maximum.
        ``prevalences``
            Its classes' sizes there, as text, from the largest.
        ``reclassified``, ``differences``
            Against the first solution: the share of people in another class, and in words which
            classes are split or merged.
        ``fitted``
            Whether the draws describe it.

    Raises
    ------
    InputError
        If the fit had no search.

    Examples
    --------
    >>> import bayeslca as bl
    >>> clumps = [-11, -10, -9, -1, 0, 1, 9, 10, 11] * 20
    >>> model = bl.mixture(clumps, 2, family="normal")
    >>> idata = bl.sample(model, 200, progressbar=False, random_seed=1)
    >>> bl.solutions(idata)["probability"].round(1).tolist()
    [0.5, 0.5]
    """
    if (record := Record.of(Fit(idata))) is None:
        raise InputError(
            "This fit had no search for solutions. bl.sample makes one for a model as it was "
            "built, with a fixed number of classes or states and no initvals."
        )
    return record.table


def solution_alerts(fit: Fit) -> Iterator[str]:
    """Yield a warning if the draws describe a solution that does not clearly dominate."""
    if (record := Record.of(fit)) is None or len(record.listed) == 1:
        return
    fitted, other = record.listed[record.fitted - 1], 2 if record.fitted == 1 else 1
    if fitted.probability is None:
        chance = "Their probabilities could not be estimated, so their order is a rough guess."
    elif fitted.probability < _CLEAR:
        error = max(fitted.standard_error or 0, 0.01)
        chance = f"Its probability is {_percent(fitted.probability)}, give or take {error:.0%}."
    else:
        return
    seed = str(fit.posterior.attrs.get(SEED, ""))
    again = f"random_seed={seed}" if seed.isdecimal() else "the same random_seed"
    yield (
        f"There are {len(record.listed)} solutions, or different sets of classes. The estimates "
        f"and intervals are conditional on solution {record.fitted}. {chance} bl.solutions lists "
        f"them; fit another with solution={other} and {again}."
    )


def solution_section(record: Record | None) -> display.Section:
    """Return the section that lists the solutions, which is empty unless there are several."""
    if record is None or len(record.listed) == 1:
        return display.Section("Solutions")
    table = record.table
    cells = {
        "probability": [
            "unknown" if np.isnan(p) else f"{p:.3f} ± {error:.3f}"
            for p, error in zip(table["probability"], table["standard_error"], strict=True)
        ],
        "log-likelihood": [f"{value:,.1f}" for value in table["log_likelihood"]],
        "prevalences": table["prevalences"].tolist(),
    }
    others = table.iloc[1:]
    return display.Section(
        f"Solutions: the tables describe number {record.fitted}",
        pd.DataFrame(cells, table.index),
        bullets=[
            f"Solution {n} gives {_percent(row.reclassified)} of the rows another class than "
            f"solution 1. {row.differences}"
            for n, row in others.iterrows()
        ],
    )


def search_sentences(fit: Fit) -> Iterator[str]:
    """Yield the sentences on the search for a methods paragraph."""
    if (record := Record.of(fit)) is None or record.n_starts == 1:
        return
    starts = f"{record.method} from {plural(record.n_starts, 'random start')}"
    n_listed = len(record.listed)
    if record.n_modes == 1 and n_listed == 1:
        yield f"{starts} found one mode that mattered, and the chains began dispersed about it."
    else:
        yield (
            f"{starts} found {plural(record.n_modes, 'leading mode')}, which made "
            f"{plural(n_listed, 'solution')} once those that a chain moves between were joined."
        )
    if record.n_at_highest is not None:
        yield (
            "Of the starts, some of which may vary an earlier one's result, "
            f"{record.n_at_highest:,} reached the highest mode."
        )
    fitted = record.listed[record.fitted - 1]
    if n_listed > 1:
        chance = "could not be estimated"
        if fitted.probability is not None:
            chance = (
                f"by bridge sampling was {fitted.probability:.2f} (± {fitted.standard_error:.2f})"
            )
        yield (
            f"The chains were kept to solution {record.fitted}, whose posterior probability "
            f"{chance}, and all estimates are conditional on it."
        )
    if record.longer > 1:
        yield f"A first run mixed slowly, so we ran {record.longer} times as many sweeps."


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"
