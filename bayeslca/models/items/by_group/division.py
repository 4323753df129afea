"""What the items may differ by: the observed groups, or the waves."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import CLASS_IN_GROUP, Ints
from bayeslca.core.description import Description
from bayeslca.core.permutations import CLASS_IN_WAVE
from bayeslca.data.groups import GROUP, called
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.data.waves import WAVE


class Division(NamedTuple):
    """A division of the rows that the items see. Code calls its parts groups, even if waves."""

    noun: str
    preposition: str
    dim: str  # of the wide classes
    tag: str  # before the names of the user's argument and of tables, where both kinds have one

    @property
    def argument(self) -> str:
        """The user's argument that lists the items that do not differ."""
        return f"{self.tag}invariant"

    @property
    def prefix(self) -> str:
        """The prefix of the free items' variables, since the shared items have the plain names."""
        return f"{self.noun}_"

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables of the profiles by group, of their differences, and of others."""
        others = (f"{name}_by_{self.noun}" for name in ("mean_scores", "locations", "dependence"))
        return (f"profiles_by_{self.noun}", f"{self.tag}profile_differences", *others)

    def levels(self, table: Prepared | Description) -> tuple[Hashable, ...]:
        """Return the groups' names."""
        if self.noun == WAVE:
            assert table.waves
            return table.waves.names
        assert table.groups
        return table.groups.levels

    def called(self, level: Hashable) -> str:
        """Return a group's name for use in prose."""
        return called(level, self.noun)

    def positions(self, rows: Rows, n_groups: int) -> Ints:
        """Return each row's group. The wave that a forecast appends counts as the last."""
        positions = rows.wave if self.noun == WAVE else rows.group
        assert positions is not None
        return np.minimum(positions, n_groups - 1)


GROUPS = Division(GROUP, "in", CLASS_IN_GROUP, "")
WAVES = Division(WAVE, "at", CLASS_IN_WAVE, "wave_")
