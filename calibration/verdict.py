"""Which studies stay inside their bands, as a table."""

import pandas as pd

from calibration.studies import CONTROL

LEVEL = 0.01
"""The chance that some quantity of a run leaves its band, if every sampler is right."""


def judge(results):
    """A row for each of the results by name. The control is judged by the models' bands."""
    p_values = {name: result.p_values() for name, result in results.items()}
    n_tested = sum(len(p) for name, p in p_values.items() if name != CONTROL or len(results) == 1)
    rows = {
        name: {
            "quantities": len(p),
            "outside": int((p <= LEVEL / n_tested).sum()),
            "least p": p.min(),
            "for": p.idxmin(),
            "autocorrelation": results[name].autocorrelation(),
            "CPU seconds": results[name].seconds,
        }
        for name, p in p_values.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index"), LEVEL / n_tested


def failures(table):
    """The models that left a band, and the control if it did not."""
    return list(table.index[(table["outside"] > 0) != (table.index == CONTROL)])


def as_markdown(table):
    lines = [f"| model | {' | '.join(table.columns)} |", "|---" * (1 + table.shape[1]) + "|"]
    row = "| `{}` | {} | {} | {:.2g} | {} | {:.2f} | {:.0f} |"
    return "\n".join(lines + [row.format(*cells) for cells in table.itertuples()])
