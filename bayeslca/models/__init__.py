"""The builders and their parts. Importing a part makes its ``kind`` known to stored fits."""

from importlib import import_module

import bayeslca.models.design
import bayeslca.models.items.by_group.learnt
import bayeslca.models.items.by_group.waves
import bayeslca.models.items.curves.mixed_counts
import bayeslca.models.items.curves.mixed_ordered
import bayeslca.models.items.curves.normal
import bayeslca.models.items.density.custom
import bayeslca.models.items.intercept.family
import bayeslca.models.items.normal.censored
import bayeslca.models.items.normal.joint
import bayeslca.models.items.selection.part
import bayeslca.models.items.sets.learnt
import bayeslca.models.items.trait.family
import bayeslca.models.membership.groups.part
import bayeslca.models.membership.groups.types
import bayeslca.models.membership.mfm.part
import bayeslca.models.membership.prevalence
import bayeslca.models.membership.regression.part
import bayeslca.models.membership.transitions.part
import bayeslca.models.membership.transitions.relabelling
import bayeslca.models.membership.transitions.stable
import bayeslca.models.restricted.family
import bayeslca.models.restricted.rules.learnt_sets
import bayeslca.models.restricted.rules.membership
from bayeslca.catalogue import ENTRIES

for entry in ENTRIES.values():
    import_module(entry.part.partition(":")[0])
