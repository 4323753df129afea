"""Small real data sets. Their sources and licences are in ``CREDITS.md`` beside this file."""

from importlib import resources as _resources

import pandas as _pd

from bayeslca import errors as _errors

__all__ = ["load", "names"]

_INDEX_COLUMN = {"house_votes": None, "nhanes2": None, "nhefs": None, "nlsy": None, "zoo": "animal"}


def names() -> list[str]:
    """List the data sets that `load` knows.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import bayeslca as bl
    >>> bl.datasets.names()
    ['house_votes', 'nhanes2', 'nhefs', 'nlsy', 'zoo']
    """
    return list(_INDEX_COLUMN)


def load(name: str) -> _pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        ``"house_votes"``
            435 members of the US House of Representatives in 1984: their ``party`` and 16 votes,
            some missing. Compiled by Jeff Schlimmer; UCI Machine Learning Repository, CC BY 4.0.
        ``"nhanes2"``
            10,337 US adults examined in 1976-80: three yes/no signs, serum ``zinc`` (µg/dl),
            ``race``, and the survey's ``weight``, ``stratum`` and ``psu``. National Center for
            Health Statistics, public domain.
        ``"nhefs"``
            1,629 US smokers examined in 1971-75: ten yes/no diagnoses and kinds of medicine, then
            age, sex, years of school, cigarettes a day, weight (kg), cholesterol (mg/dl), and
            whether they had died by 1992. National Center for Health Statistics, public domain.
        ``"nlsy"``
            545 young US men, with a row for each ``man`` and ``year`` from 1980 to 1987: ``union``,
            ``married``, the hourly ``log_wage``, years of ``school`` and ``ethnicity``. US Bureau
            of Labor Statistics, through Vella and Verbeek (1998); public domain.
        ``"zoo"``
            101 animals: 15 true/false traits, the number of ``legs``, and their ``type``. By
            Richard Forsyth; UCI Machine Learning Repository, CC BY 4.0.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import bayeslca as bl
    >>> bl.datasets.load("house_votes").shape
    (435, 17)
    """
    if name not in names():
        raise _errors.InputError(f"There is no data set {name!r}. {_errors.choices(name, names())}")
    with (_resources.files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return _pd.read_csv(file, index_col=_INDEX_COLUMN[name])
