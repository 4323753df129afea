"""The whole joint distribution of transitions with a random intercept, as a wide table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from calibration.waves import _choose, _with_gaps, columns

TRAITS = np.linspace(-6, 6, 61)  # finer and wider than the model's own nodes
WEIGHTS = special.softmax(-(TRAITS**2) / 2)


def _intercept(yes, loading):
    """The log odds at a trait of 0, under which the probability averages to ``yes``."""
    yes = np.clip(yes, 1e-12, 1 - 1e-12)
    return optimize.brentq(lambda c: WEIGHTS @ special.expit(c + loading * TRAITS) - yes, -99, 99)


@dataclass
class StableChain:
    """Two classes; three binary items and a Normal one, which all load on a stable trait."""

    priors: tuple  # of the first class, the moves and the binary items
    mean_prior: tuple
    variance_prior: tuple
    loading_sd: float
    n_people: int = 30
    n_waves: int = 3

    @property
    def waves(self):
        return columns(("q0", "q1", "q2", "y"), self.n_waves)

    def blank(self):
        """Answers with nothing stable in them, for which the model takes its fewest nodes."""
        rng, shape = np.random.default_rng(0), (self.n_people, self.n_waves)
        answers = np.hstack([*rng.integers(2, size=(3, *shape)), rng.normal(size=shape)])
        return pd.DataFrame(answers, columns=[c for names in self.waves.values() for c in names])

    @staticmethod
    def given(values, traits):
        """Traits × classes × items probabilities; traits × classes means; and the residual sd."""
        (*binary, b), yes = values["loading"], values["item_probability"][:, 1::2]
        log_odds = np.vectorize(_intercept)(yes, binary) + traits[:, None, None] * binary
        sd = np.sqrt(values["item_variance"][0] / (1 + b**2))
        return special.expit(log_odds), values["item_mean"][:, 0] + sd * b * traits[:, None], sd

    def draw(self, rng):
        (first, move, item), (shape, scale) = self.priors, self.variance_prior
        values = {
            "initial_prevalence": rng.dirichlet([first] * 2),
            "transition_baseline": rng.dirichlet([move] * 2, (1, 2)),
            "item_probability": rng.dirichlet([item] * 2, (2, 3)).reshape(2, -1),
            "item_mean": rng.normal(*self.mean_prior, (2, 1)),
            "item_variance": scale / rng.gamma(shape, size=1),
            "loading": rng.normal(0, self.loading_sd, 4),
        }
        path = [rng.choice(2, self.n_people, p=values["initial_prevalence"])]
        for _ in range(self.n_waves - 1):
            path.append(_choose(rng, values["transition_baseline"][0, path[-1]]))
        yes, mean, sd = self.given(values, rng.normal(size=self.n_people))
        at = (np.arange(self.n_people)[:, None], np.transpose(path))
        answers = np.dstack([rng.random(yes[at].shape) < yes[at], rng.normal(mean[at], sd)])
        return values, _with_gaps(rng, answers)

    def quantities(self, rng, values, answers):
        given = answers.reshape(self.n_people, self.n_waves, 1, 1, -1)
        (yes, mean, sd), moves = self.given(values, TRAITS), values["transition_baseline"][0]
        binary = np.where(given[..., :3] == 1, yes, np.where(given[..., :3] == 0, 1 - yes, 1))
        items = binary.prod(axis=4) * np.nan_to_num(stats.norm.pdf(given[..., 3], mean, sd), nan=1)
        joint = WEIGHTS[:, None] * values["initial_prevalence"] * items[:, 0]
        for wave in range(1, self.n_waves):
            joint = joint @ moves * items[:, wave]
        last_class, loading = (
            rng.choice(2, p=joint[0].sum(axis=0) / joint[0].sum()),
            values["loading"],
        )
        return {
            "log-likelihood": np.log(joint.sum(axis=(1, 2))).sum(),
            "staying at the first step": values["initial_prevalence"] @ np.diag(moves),
            "staying in person 1's last class": moves[last_class, last_class],
            "an answer's probability in it": values["item_probability"][last_class, 1],
            "its mean": values["item_mean"][last_class, 0],
            "the variance": values["item_variance"][0],
            "size of a binary item's loading": abs(loading[0]),
            "size of the Normal item's": abs(loading[3]),
            "product of two loadings": loading[1] * loading[3],
        }
