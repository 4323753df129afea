"""The joint distribution of a transition model whose items differ by wave, as a wide table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibration.waves import _choose, _with_gaps, columns

ANCHOR_PRIOR = ((24.0, 2.0), (3.0, 21.0))  # classes × levels


@dataclass
class Drift:
    """Two classes, and binary items with a profile for each wave. Each step has its own matrix.

    If it is ``learnt``, an item differs at a uniform rate, and otherwise is as at the first wave.
    One matrix then serves all steps, and a last, invariant item keeps the classes matched. If not,
    the quantities are the same under any order of each wave's classes.
    """

    priors: tuple  # of the first class, the moves and the items
    learnt: bool = False
    n_items: int = 3
    n_people: int = 30
    n_waves: int = 3

    @property
    def waves(self):
        names = [f"q{m}" for m in range(self.n_items)] + ["anchor"] * self.learnt
        return columns(names, self.n_waves)

    def blank(self):
        names = [name for listed in self.waves.values() for name in listed]
        return pd.DataFrame(dict.fromkeys(names, np.arange(self.n_people) % 2))

    def yes(self, values):
        """Waves × classes × items."""
        free = values["wave_item_probability"][:, 1::2].reshape(self.n_waves, 2, -1)
        if not self.learnt:
            return free
        return np.dstack([free, np.tile(values["item_probability"][:, 1], (self.n_waves, 1))])

    def moves(self, values):
        return np.broadcast_to(values["transition_baseline"], (self.n_waves - 1, 2, 2))

    def draw(self, rng):
        (first, move, item), n_steps = self.priors, 1 if self.learnt else self.n_waves - 1
        profiles = rng.dirichlet([item] * 2, (self.n_waves, 2, self.n_items))
        values = {
            "initial_prevalence": rng.dirichlet([first] * 2),
            "transition_baseline": rng.dirichlet([move] * 2, (n_steps, 2)),
        }
        if self.learnt:
            differs = rng.random(self.n_items) < (rate := rng.random())
            profiles = np.where(differs[:, None], profiles, profiles[0])
            values["item_probability"] = np.array([rng.dirichlet(row) for row in ANCHOR_PRIOR])
            values |= {"wave_noninvariance_rate": rate, "wave_item_differs": np.append(differs, 0)}
        values["wave_item_probability"] = profiles.reshape(2 * self.n_waves, -1)
        path = [rng.choice(2, self.n_people, p=values["initial_prevalence"])]
        for matrix in self.moves(values):
            path.append(_choose(rng, matrix[path[-1]]))
        yes = self.yes(values)[np.arange(self.n_waves), np.transpose(path)]
        return values, _with_gaps(rng, rng.random(yes.shape) < yes)

    def quantities(self, rng, values, answers):
        given, yes = answers.reshape(self.n_people, self.n_waves, 1, -1), self.yes(values)
        items = np.where(np.isnan(given), 1, np.where(given == 1, yes, 1 - yes)).prod(axis=3)
        joint, shares = values["initial_prevalence"] * items[:, 0], values["initial_prevalence"]
        for step, matrix in enumerate(self.moves(values)):
            joint, shares = joint @ matrix * items[:, step + 1], shares @ matrix
        last_class = rng.choice(2, p=joint[0] / joint[0].sum())
        found = {
            "log-likelihood": np.log(joint.sum(axis=1)).sum(),
            "last share of person 1's last class": shares[last_class],
            "an answer's probability in it": yes[-1, last_class, 0],
            "the classes' gap at the middle wave": np.ptp(yes[1, :, 1]),
            "dependence at the last step": abs(np.linalg.det(self.moves(values)[-1])),
        }
        if self.learnt:
            found["staying in the first class"] = self.moves(values)[0, 0, 0]
            found["rate of differing"] = values["wave_noninvariance_rate"]
            found["items that differ"] = values["wave_item_differs"].sum()
        return found
