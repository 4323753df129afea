"""The items of restricted models, as families like those of `items`."""

import itertools
from dataclasses import dataclass

import numpy as np


@dataclass
class _Restricted:
    n_items: int
    rule: str
    sensitivity: tuple
    specificity: tuple

    def blank(self, n_rows):
        return {f"q{m}": np.arange(n_rows) % 2 for m in range(self.n_items)}

    def draw(self, rng, n_classes, varies):
        true, negative = np.transpose([self._draw_accuracy(rng) for _ in range(self.n_items)])
        return self._draw_states(rng, n_classes) | {"sensitivity": true, "specificity": negative}

    def _draw_accuracy(self, rng):
        while True:
            pair = rng.beta(*self.sensitivity), rng.beta(*self.specificity)
            if sum(pair) > 1:
                return pair

    def _present(self, values):
        """Classes × items."""
        n_on = values["class_states"] @ values["q"].T
        return n_on > 0 if self.rule == "or" else n_on == values["q"].sum(axis=1)

    def _positive(self, values):
        return np.where(self._present(values), values["sensitivity"], 1 - values["specificity"])

    def simulate(self, rng, values, classes):
        return rng.binomial(1, self._positive(values)[classes])

    def log_likelihood(self, values, answers):
        positive = self._positive(values)
        return np.log(np.where(answers[:, None] == 1, positive, 1 - positive))

    def quantities(self, values, own):
        return {
            "mean sensitivity": values["sensitivity"].mean(),
            "mean specificity": values["specificity"].mean(),
            "least sum of an item's rates": (values["sensitivity"] + values["specificity"]).min(),
            "items present in all rows": self._present(values)[values["allocation"]].sum(),
            "states on in all rows": values["class_states"][values["allocation"]].sum(),
        }


@dataclass
class KnownQ(_Restricted):
    """Every profile is a class."""

    q: np.ndarray

    def _draw_states(self, rng, n_classes):
        profiles = list(itertools.product([0, 1], repeat=self.q.shape[1]))
        return {"q": self.q, "class_states": np.array(profiles)}

    def quantities(self, values, own):
        shares = values["prevalence"] @ values["class_states"]
        by_state = {f"prevalence of state {m}": share for m, share in enumerate(shares, 1)}
        return super().quantities(values, own) | by_state


@dataclass
class UnknownQ(_Restricted):
    """The classes' states come from the finite Indian buffet, as under the OR rule."""

    n_states: int

    def _draw_states(self, rng, n_classes):
        share, density = rng.random(2)
        alpha = share / (1 - share)
        chance = rng.beta(alpha / self.n_states, 1, self.n_states)
        return {
            "buffet_alpha": alpha,
            "class_states": rng.binomial(1, chance, (n_classes, self.n_states)),
            "q": rng.binomial(1, density, (self.n_items, self.n_states)),
        }

    def quantities(self, values, own):
        on = values["class_states"][values["allocation"]].any(axis=0)
        return super().quantities(values, own) | {
            "links in Q": values["q"].sum(),
            "states in use": (on & values["q"].any(axis=0)).sum(),
            "buffet's α": values["buffet_alpha"],
        }
