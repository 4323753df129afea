"""What a run of the command knew besides its draws. Its saved fits keep that, to report again."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from bayeslca.comparison.result import Comparison
from bayeslca.errors import InputError

_ATTRIBUTE = "bayeslca_command"
_PLAIN = ("verdict", "warnings", "notes", "_n_replicates")  # of a comparison


@dataclass(frozen=True)
class Run:
    """The settings and by-products of ``bayeslca fit``."""

    source: str = ""  # the data's file name
    remarks: list[str] = field(default_factory=list)  # on reading it
    reference: int | None = None  # by position, which outlasts a change of names
    tables: list[str] = field(default_factory=list)
    prior_sensitivity: bool = False
    comparison: Comparison | None = None

    def onto(self, idata: Any) -> None:
        """Record it among a fit's attributes."""
        stored = {own.name: getattr(self, own.name) for own in fields(self)}
        if (own := self.comparison) is not None:
            stored["comparison"] = {name: getattr(own, name) for name in _PLAIN} | {
                "table": own.table.reset_index().to_dict("list"),
                "best": own.best.to_dict(),
                "failures": list(own.failures.items()),
            }
        idata.attrs = {**idata.attrs, _ATTRIBUTE: json.dumps(stored, default=lambda n: n.item())}

    @staticmethod
    def is_shared(first: Any, second: Any) -> bool:
        """Whether one run saved both fits."""
        return bool(first.attrs.get(_ATTRIBUTE) == second.attrs.get(_ATTRIBUTE))

    @classmethod
    def of(cls, idata: Any, name: str) -> "Run":
        """That of the saved fit with this name, which may have none. A comparison has no fits."""
        if _ATTRIBUTE not in idata.attrs:
            return cls()
        try:
            stored = json.loads(idata.attrs[_ATTRIBUTE])
            if own := stored["comparison"]:
                stored["comparison"] = Comparison(
                    table=pd.DataFrame(own["table"]).set_index("n_classes"),
                    fits={},
                    best=pd.Series(own["best"], name="n_classes").rename_axis("criterion"),
                    failures=dict(own["failures"]),
                    **{key: own[key] for key in _PLAIN},
                )
            return cls(**{own.name: stored[own.name] for own in fields(cls) if own.name in stored})
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{name} is damaged. Copy it again, or repeat the fit.") from error
