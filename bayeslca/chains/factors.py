"""A first guess at the states and Q, by non-negative matrix factorisation (Lee and Seung 1999)."""

import numpy as np

from bayeslca.arrays import Floats, Ints

_MOST_ROWS = 1000


def guess_states(
    signals: Ints, template: Ints, n_used: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Rows × states and items × states scores, of which those above 0.5 are guessed to be 1.

    ``signals`` is 1, 0 or -1 for missing, and ``template`` is Q with -1 where unknown. Only
    ``n_used`` states are sought, unless more have known items.
    """
    answered = signals >= 0
    means = (signals == 1).sum(axis=0) / np.maximum(answered.sum(axis=0), 1)
    values = np.where(answered, signals, means)
    sample = values[rng.permutation(len(values))[:_MOST_ROWS]]
    anchored = (template == 1).any(axis=0)
    sought = anchored | (np.argsort(np.argsort(~anchored, kind="stable")) < n_used)
    links = np.where(template < 0, rng.uniform(0.05, 0.5, template.shape), template) * sought
    states = rng.uniform(0.1, 1.0, (len(sample), template.shape[1]))
    for _ in range(40):
        states = _improved(states, links, sample)
        links = _improved(links, states, sample.T)
    states = np.full((len(values), template.shape[1]), 0.5)
    for _ in range(20):
        states = _improved(states, links, values)
    return _scaled(states), _scaled(links)


def _improved(factor: Floats, other: Floats, values: Floats) -> Floats:
    # einsum, since BLAS may round differently on another number of threads.
    fitted = np.einsum("ia,ab->ib", factor, np.einsum("ja,jb->ab", other, other))
    return np.asarray(factor * np.einsum("ij,aj->ia", values, other.T.copy()) / (fitted + 1e-9))


def _scaled(factor: Floats) -> Floats:
    """Divide each column by a typical value of its large entries."""
    typical = (factor**3).sum(axis=0) / ((factor**2).sum(axis=0) + 1e-30)
    return np.asarray(np.minimum(factor / (typical + 1e-30), 1.0))
