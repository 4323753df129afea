"""The whole joint distribution of binary items and a time to an event, under delayed entry."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats


@dataclass
class Survivors:
    """Two classes. Entry is between the times 1 and 3, and ``x`` multiplies the hazard."""

    concentration: float
    item_prior: float
    effect_sd: float
    n_people: int = 40
    n_items: int = 3

    @property
    def x(self):
        return stats.zscore(np.cos(1.7 * np.arange(self.n_people)))

    @property
    def entry(self):
        return np.linspace(1, 3, self.n_people)

    def blank(self):
        """Everyone has the event, and the priors follow these times."""
        turns = np.arange(self.n_people)
        items = {f"q{m}": turns % 2 for m in range(self.n_items)}
        time = self.entry + np.exp(np.sin(turns))
        return pd.DataFrame(items | {"x": self.x, "entry": self.entry, "time": time, "event": 1})

    def weibull(self, values):
        """People × classes distributions of the time to the event."""
        shape = np.exp(values["survival_log_shape"])
        level = values["survival_log_hazard"] + self.x[:, None] * values["survival_effect"]
        typical = stats.gmean(self.blank()["time"])
        return stats.weibull_min(shape, scale=typical * (shape / np.exp(level)) ** (1 / shape))

    def given_entry(self, values):
        """People × classes log probabilities."""
        weibull = self.weibull(values)
        surviving = weibull.logsf(self.entry[:, None]) - weibull.logsf(1)
        return special.log_softmax(np.log(values["prevalence"]) + surviving, axis=1)

    def draw(self, rng):
        times = self.blank()["time"]
        crude, log_shape = 1 / (times - self.entry).mean(), -np.log(np.log(times).std(ddof=0)) / 2
        yes = rng.beta(self.item_prior, self.item_prior, (2, self.n_items))
        values = {
            "prevalence": rng.dirichlet([self.concentration] * 2),
            "item_probability": np.stack([1 - yes, yes], axis=2).reshape(2, -1),
            "survival_log_hazard": rng.normal(np.log(crude * stats.gmean(times)), 2.5, 2),
            "survival_log_shape": rng.normal(log_shape, np.hypot(1, log_shape), 2),
            "survival_effect": rng.normal(0, self.effect_sd, 1),
        }
        classes = (self.given_entry(values) + rng.gumbel(size=(self.n_people, 2))).argmax(axis=1)
        weibull, people = self.weibull(values), np.arange(self.n_people)
        spent = rng.exponential(size=(self.n_people, 1)) - weibull.logsf(self.entry[:, None])
        time = (weibull.kwds["scale"] * spent ** (1 / weibull.args[0]))[people, classes]
        end = self.entry + rng.uniform(1, 4, self.n_people)
        answers = rng.random((self.n_people, self.n_items)) < yes[classes]
        values["allocation"] = classes
        return values, np.column_stack([answers, np.minimum(time, end), time < end])

    def quantities(self, rng, values, answers):
        weibull, first_class = self.weibull(values), values["allocation"][0]
        time, event, yes = answers[:, -2:-1], answers[:, -1:], values["item_probability"][:, 1::2]
        with np.errstate(all="ignore"):
            timing = np.where(event, weibull.logpdf(time), weibull.logsf(time))
        items = stats.bernoulli.logpmf(answers[:, None, :-2], yes).sum(axis=2)
        joint = self.given_entry(values) + items + timing - weibull.logsf(self.entry[:, None])
        return {
            "log-likelihood": special.logsumexp(np.nan_to_num(joint, nan=-np.inf), axis=1).sum(),
            "prevalence of person 1's class": values["prevalence"][first_class],
            "its log hazard": values["survival_log_hazard"][first_class],
            "its log shape": values["survival_log_shape"][first_class],
            "an answer's probability in it": yes[first_class, 0],
            "prevalence of the frailer class": values["prevalence"][
                values["survival_log_hazard"].argmax()
            ],
            "the log hazard ratio": values["survival_effect"][0],
        }
