"""Priors on the rows' classes, in plain NumPy, written from the docs.

Each can ``draw`` its variables, under the posterior's names; give the ``weights`` of the classes,
for all rows or for each; and name label-free ``quantities``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special


class Prevalences:
    """One set of weights for all rows."""

    def weights(self, values):
        return values["prevalence"]

    def derived(self, values):
        """Variables that follow from the allocation."""
        return {}

    def quantities(self, values):
        return {"prevalence of row 1's class": values["prevalence"][values["allocation"][0]]}


@dataclass
class Fixed(Prevalences):
    prevalence: tuple

    def draw(self, rng):
        return {"prevalence": np.array(self.prevalence)}


@dataclass
class Dirichlet(Prevalences):
    n_classes: int
    concentration: float

    def draw(self, rng):
        return {"prevalence": rng.dirichlet([self.concentration] * self.n_classes)}

    def quantities(self, values):
        return super().quantities(values) | {"least prevalence": values["prevalence"].min()}


@dataclass
class Unknown(Prevalences):
    """A mixture of finite mixtures, with a geometric number of components."""

    max_classes: int
    geometric: float
    concentration: float

    def draw(self, rng):
        chance = (1 - self.geometric) ** np.arange(self.max_classes)
        n_components = 1 + rng.choice(self.max_classes, p=chance / chance.sum())
        prevalence = np.zeros(self.max_classes)
        prevalence[:n_components] = rng.dirichlet([self.concentration] * n_components)
        return {"prevalence": prevalence, "n_components": n_components}

    def derived(self, values):
        """In a restricted model, clusters with equal profiles count as one."""
        kinds = values.get("class_states", np.arange(self.max_classes))
        return {"n_clusters": len(np.unique(kinds[values["allocation"]], axis=0))}

    def quantities(self, values):
        numbers = {"components": values["n_components"], "clusters": values["n_clusters"]}
        return super().quantities(values) | numbers


@dataclass
class Regression(Prevalences):
    """A multinomial logit in rows × standardised ``terms``."""

    n_classes: int
    terms: np.ndarray
    effect_sd: float

    def draw(self, rng):
        shape = (1 + self.terms.shape[1], self.n_classes)
        free = rng.normal(0, self.effect_sd / np.sqrt(2), shape)
        return {"class_coefficient": free - free.mean(axis=1, keepdims=True)}

    def weights(self, values):
        coefficient = values["class_coefficient"]
        return special.softmax(coefficient[0] + self.terms @ coefficient[1:], axis=1)

    def quantities(self, values):
        coefficient = values["class_coefficient"]
        return {
            "size of the class intercepts": (coefficient[0] ** 2).sum(),
            "size of the class effects": (coefficient[1:] ** 2).sum(),
            "effect on row 1's class": coefficient[1, values["allocation"][0]],
        }
