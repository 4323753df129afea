"""Whole joint distributions of people who are seen at several waves, as wide tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special, stats


def _choose(rng, chances):
    return (rng.random((*chances.shape[:-1], 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def _with_gaps(rng, answers):
    """From people × waves × items, with a tenth of the answers and of the visits missing."""
    gaps = (rng.random(answers.shape) < 0.1) | (rng.random((*answers.shape[:2], 1)) < 0.1)
    return np.where(gaps, np.nan, answers).reshape(len(answers), -1)


def _normal_log_density(answers, means, covariances):
    """Of people × times answers with gaps, up to a constant."""
    seen = ~np.isnan(answers)
    matrices = np.where(seen[:, None] & seen[..., None], covariances, np.eye(seen.shape[1]))
    gaps = np.nan_to_num(answers - means)[..., None]
    misfit = (gaps * np.linalg.solve(matrices, gaps)).sum()
    return -(misfit + np.linalg.slogdet(matrices)[1].sum()) / 2


def columns(names, n_waves):
    """The builders' ``waves``."""
    return {name: [f"{name}_{t}" for t in range(n_waves)] for name in names}


@dataclass
class Chain:
    """Three classes and binary items. With an ``effect_sd``, ``x`` acts on the moves, each step has
    its own matrix, and the last class cannot go to the first."""

    n_items: int
    priors: tuple  # of the first class, the moves and the items
    effect_sd: float = 0.0
    n_people: int = 30
    n_waves: int = 4

    @property
    def x(self):
        values = np.cos(1.7 * np.arange(self.n_people * self.n_waves))
        return stats.zscore(values).reshape(self.n_people, self.n_waves)

    @property
    def waves(self):
        return columns(
            [*(f"q{m}" for m in range(self.n_items)), *"x" * bool(self.effect_sd)], self.n_waves
        )

    def blank(self):
        table = {
            name: np.arange(self.n_people) % 2
            for columns in self.waves.values()
            for name in columns
        }
        return pd.DataFrame(table | dict(zip(self.waves.get("x", ()), self.x.T, strict=False)))

    def moves(self, values):
        """People × steps × from × to."""
        odds = values["transition_baseline"] * np.ones((self.n_people, self.n_waves - 1, 1, 1))
        if self.effect_sd:
            odds *= np.exp(self.x[:, 1:, None, None] * values["transition_coefficient"][0])
            odds[..., 2, 0] = 0
        return odds / odds.sum(axis=3, keepdims=True)

    def draw(self, rng):
        (first, move, item), n_steps = self.priors, self.n_waves - 1 if self.effect_sd else 1
        values = {
            "initial_prevalence": rng.dirichlet([first] * 3),
            "transition_baseline": rng.dirichlet([move] * 3, (n_steps, 3)),
            "item_probability": rng.dirichlet([item] * 2, (3, self.n_items)).reshape(3, -1),
        }
        if self.effect_sd:
            slopes = rng.normal(0, self.effect_sd / np.sqrt(2), (1, 3, 3))
            values["transition_coefficient"] = slopes - slopes.mean(axis=2, keepdims=True)
        path = [rng.choice(3, self.n_people, p=values["initial_prevalence"])]
        for matrices in self.moves(values).swapaxes(0, 1):
            path.append(_choose(rng, matrices[np.arange(self.n_people), path[-1]]))
        yes = values["item_probability"][np.transpose(path), 1::2]
        return values, _with_gaps(rng, rng.random(yes.shape) < yes)

    def quantities(self, rng, values, answers):
        given = answers.reshape(self.n_people, self.n_waves, 1, -1)
        yes, moves = values["item_probability"][:, 1::2], self.moves(values)
        items = np.where(np.isnan(given), 1, np.where(given == 1, yes, 1 - yes)).prod(axis=3)
        joint = values["initial_prevalence"] * items[:, 0]
        for step in range(self.n_waves - 1):
            joint = np.einsum("ia,iab->ib", joint, moves[:, step]) * items[:, step + 1]
        stay, last_class = np.diag(moves[0, 0]), rng.choice(3, p=joint[0] / joint[0].sum())
        found = {
            "log-likelihood": np.log(joint.sum(axis=1)).sum(),
            "staying at the first step": values["initial_prevalence"] @ stay,
            "staying in person 1's last class": stay[last_class],
            "first share of that class": values["initial_prevalence"][last_class],
            "an answer's probability in it": yes[last_class, 0],
            "mean root of the last moves": np.sqrt(moves[0, -1]).mean(),
        }
        if self.effect_sd:
            slopes = values["transition_coefficient"][0]
            found |= {"effect on staying": np.trace(slopes), "size of the effects": slopes.std()}
        return found


@dataclass
class Curves:
    """Two classes' quadratics in a Normal item with random intercepts, a count and a rating."""

    concentration: float
    sd: float
    times: tuple = (0, 1, 3, 7)
    n_people: int = 24

    @property
    def waves(self):
        return columns(("y", "n", "r"), len(self.times))

    def blank(self):
        """The priors follow its moments: y has mean 0 and sd 1, and n has mean 1.5."""
        turns = np.arange(self.n_people)
        each = {"y": stats.zscore(turns**1.5), "n": turns % 4, "r": turns % 4}
        return pd.DataFrame(
            {c: each[name] for name, columns in self.waves.items() for c in columns}
        )

    def predictors(self, values):
        """For each item, classes × times."""
        basis, triangle = np.linalg.qr(np.vander(self.times, 3, increasing=True))
        basis *= np.sign(np.diag(triangle)) * np.sqrt(len(self.times))
        return [values[f"{name}_curve"][:, 0] @ basis.T for name in ("normal", "count", "ordered")]

    @staticmethod
    def ratings(values, odds):
        cuts = np.cumsum([0, *np.exp(values["ordered_log_gap"])])
        return np.diff(special.expit(cuts - cuts.mean() - odds[..., None]), prepend=0, append=1)

    @staticmethod
    def sds(values):
        within = np.hypot(np.exp(values["normal_log_sd"][:, 0]), 1e-3)
        return within, np.exp(values["normal_log_intercept_sd"][:, 0])

    def draw(self, rng):
        values = {"prevalence": rng.dirichlet([self.concentration] * 2)}
        for name, level in (("normal", 0), ("count", np.log(1.51)), ("ordered", 0)):
            values[f"{name}_curve"] = rng.normal(
                [level, 0, 0], self.sd * np.array([2, 1, 1]), (2, 1, 3)
            )
        for name in ("normal_log_sd", "normal_log_intercept_sd"):
            values[name] = rng.normal(np.log(0.5), 1, (2, 1))
        values["ordered_log_gap"] = rng.normal(size=2)
        k = values["allocation"] = rng.choice(2, self.n_people, p=values["prevalence"])
        (mean, rate, odds), (within, between) = self.predictors(values), self.sds(values)
        y = rng.normal(mean[k] + rng.normal(0, between[k])[:, None], within[k, None])
        each = (y, rng.poisson(np.exp(rate[k])), _choose(rng, self.ratings(values, odds[k])))
        return values, _with_gaps(rng, np.stack(each, axis=2))

    def quantities(self, rng, values, answers):
        (mean, rate, odds), (within, between) = self.predictors(values), self.sds(values)
        (y, n, r), k = (
            answers.reshape(self.n_people, -1, 3).transpose(2, 0, 1),
            values["allocation"],
        )
        chances = np.take_along_axis(
            self.ratings(values, odds[k]), np.nan_to_num(r[..., None]).astype(int), 2
        )
        first_class = k[0]
        return {
            # Of the counts. The other two items follow.
            "log-likelihood": np.nansum(stats.poisson.logpmf(n, np.exp(rate[k]))),
            "that of the ratings": np.nansum(np.log(chances[..., 0]) + 0 * r),
            "misfit of the measurements": np.nansum((y - mean[k]) ** 2),
            "prevalence of person 1's class": values["prevalence"][first_class],
            "its last mean": mean[first_class, -1],
            "its first log rate": rate[first_class, 0],
            "its change in log odds": odds[first_class, -1] - odds[first_class, 0],
            "its sd within people": within[first_class],
            "its sd between people": between[first_class],
            "the first gap": values["ordered_log_gap"][0],
        }


@dataclass
class Growth:
    """Two classes' quadratics in a Normal item, with three random effects and AR(1) errors."""

    concentration: float
    sd: float
    times: tuple = (0, 1, 3, 5, 8, 10)  # The median gap is 2.
    n_people: int = 24

    @property
    def waves(self):
        return columns(("y",), len(self.times))

    @property
    def basis(self):
        """Times × orthonormal powers."""
        basis, triangle = np.linalg.qr(np.vander(self.times, 3, increasing=True))
        return basis * np.sign(np.diag(triangle)) * np.sqrt(len(self.times))

    def blank(self):
        """The priors follow its moments: y has mean 0 and sd 1."""
        return pd.DataFrame(dict.fromkeys(self.waves["y"], stats.zscore(np.arange(self.n_people))))

    def covariance(self, values):
        """Times × times, within a class."""
        first, second, partial = np.tanh(values["normal_correlation_z"])
        rest = np.sqrt(1 - np.array([first, second, partial]) ** 2)
        cholesky = [[1, 0, 0], [first, rest[0], 0], [second, rest[1] * partial, rest[1] * rest[2]]]
        sds = np.exp([*values["normal_log_intercept_sd"], *values["normal_log_slope_sd"]])
        loadings = self.basis * sds @ cholesky
        lags = abs(np.subtract.outer(self.times, self.times)) / 2
        share = special.expit(values["normal_serial_logit"])
        serial = np.exp(-lags / np.exp(values["normal_log_serial_range"]))
        errors = np.exp(2 * values["normal_log_sd"]) * (share * serial + (1 - share) * (lags == 0))
        return loadings @ loadings.T + errors + 1e-6 * (lags == 0)

    def draw(self, rng):
        values = {
            "prevalence": rng.dirichlet([self.concentration] * 2),
            "normal_curve": rng.normal(0, self.sd * np.array([2, 1, 1]), (2, 1, 3)),
            "normal_log_sd": rng.normal(np.log(0.5), 1, 1),
            "normal_log_intercept_sd": rng.normal(np.log(0.5), 1, 1),
            "normal_log_slope_sd": rng.normal(np.log(0.2), 1, 2),
            "normal_correlation_z": rng.normal(0, 1, 3),
            "normal_serial_logit": rng.normal(0, 1.5, 1),
            "normal_log_serial_range": rng.normal(np.log(1.5), 1, 1),
        }
        k = values["allocation"] = rng.choice(2, self.n_people, p=values["prevalence"])
        gaps = rng.multivariate_normal(0 * self.basis[:, 0], self.covariance(values), len(k))
        y = values["normal_curve"][k, 0] @ self.basis.T + gaps
        return values, _with_gaps(rng, y[..., None])

    def quantities(self, rng, values, answers):
        k, covariance = values["allocation"], self.covariance(values)
        means = values["normal_curve"][k, 0] @ self.basis.T
        return {
            "log-likelihood": _normal_log_density(answers, means, covariance),
            "prevalence of person 1's class": values["prevalence"][k[0]],
            "its last mean": means[0, -1],
            "its change": means[0, -1] - means[0, 0],
            "the last variance": covariance[-1, -1],
            "the covariance of first and last": covariance[0, -1],
            "the sd of the slopes": values["normal_log_slope_sd"][0],
            "the last partial correlation": values["normal_correlation_z"][2],
            "the serial share": values["normal_serial_logit"][0],
            "its range": values["normal_log_serial_range"][0],
        }


@dataclass
class ByWave:
    """Two classes' lines in a Normal item, on which ``x`` acts. Each class has its own random
    intercepts and AR(1) errors, whose sd differs by wave."""

    concentration: float
    sd: float
    effect_sd: float
    times: tuple = (0, 1, 3, 5, 8)  # The median gap is 2.
    n_people: int = 24

    @property
    def waves(self):
        return columns(("y",), len(self.times))

    @property
    def x(self):
        return stats.zscore(np.cos(1.7 * np.arange(self.n_people)))

    def blank(self):
        """The priors follow its moments: y has mean 0 and sd 1."""
        table = dict.fromkeys(self.waves["y"], stats.zscore(np.arange(self.n_people)))
        return pd.DataFrame(table | {"x": self.x})

    def means(self, values):
        """People × times."""
        k = values["allocation"]
        effects = self.x[:, None] * values["normal_growth_effect"][k, 0, 0]
        level, slope = (values["normal_curve"][k, 0] + effects).T[..., None]
        return level + slope * stats.zscore(self.times)

    def sds(self, values):
        """Classes × times."""
        contrasts = values["normal_wave_contrast"] @ linalg.helmert(len(self.times))
        return np.exp(values["normal_log_sd"] + contrasts)

    def covariances(self, values):
        """People × times × times."""
        lags, sds = abs(np.subtract.outer(self.times, self.times)) / 2, self.sds(values)
        share = special.expit(values["normal_serial_logit"])[..., None]
        serial = np.exp(-lags / np.exp(values["normal_log_serial_range"])[..., None])
        errors = sds[:, None] * sds[..., None] * (share * serial + (1 - share) * (lags == 0))
        between = np.exp(2 * values["normal_log_intercept_sd"])[..., None]
        return (between + errors + 1e-6 * (lags == 0))[values["allocation"]]

    def draw(self, rng):
        values = {
            "prevalence": rng.dirichlet([self.concentration] * 2),
            "normal_curve": rng.normal(0, self.sd * np.array([2, 1]), (2, 1, 2)),
            "normal_growth_effect": rng.normal(0, self.effect_sd, (2, 1, 1, 2)),
            "normal_log_sd": rng.normal(np.log(0.5), 1, (2, 1)),
            "normal_log_intercept_sd": rng.normal(np.log(0.5), 1, (2, 1)),
            "normal_serial_logit": rng.normal(0, 1.5, (2, 1)),
            "normal_log_serial_range": rng.normal(np.log(1.5), 1, (2, 1)),
            "normal_wave_contrast": rng.normal(0, 0.5, (2, len(self.times) - 1)),
        }
        values["allocation"] = rng.choice(2, self.n_people, p=values["prevalence"])
        means = self.means(values)[..., None]
        y = means + np.linalg.cholesky(self.covariances(values)) @ rng.normal(size=means.shape)
        return values, _with_gaps(rng, y)

    def quantities(self, rng, values, answers):
        k, means, sds = values["allocation"][0], self.means(values), self.sds(values)
        level, slope = values["normal_growth_effect"][k, 0, 0]
        return {
            "log-likelihood": _normal_log_density(answers, means, self.covariances(values)),
            "prevalence of person 1's class": values["prevalence"][k],
            "person 1's last mean": means[0, -1],
            "the effect on that class's level": level,
            "the effect on its slope": slope,
            "its first sd": sds[k, 0],
            "its last sd over its second": sds[k, -1] / sds[k, 1],
            "its sd between people": values["normal_log_intercept_sd"][k, 0],
            "its serial share": values["normal_serial_logit"][k, 0],
        }
