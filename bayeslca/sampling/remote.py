"""The chains of one fit on an executor. Each worker builds the model anew, from its recipe."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import pymc as pm
import xarray as xr

from bayeslca.compat import native, to_tree
from bayeslca.errors import InputError
from bayeslca.executors import ONE_FIT_A_PROCESS, run_all
from bayeslca.models.build import build
from bayeslca.models.provenance import Provenance, examine
from bayeslca.sampling.chains import Job, run_chains, starts_by_chain, uses_gibbs


def run_remotely(model: pm.Model, provenance: Provenance, job: Job, executor: Executor) -> Any:
    """What `run_chains` gives, with one task for each chain."""
    own_start = any(value is not None for value in model.rvs_to_initial_values.values())
    if provenance.recipe is None or own_start or not uses_gibbs(provenance, job.options):
        raise InputError(
            "executor needs a model just as its builder made it, sampled by Gibbs steps. Leave it "
            "out, and the chains will run on this machine's cores."
        )
    for name in job.options.keys() & {"callback", "trace", "mp_ctx"}:
        raise InputError(f"{name} does not go with executor, whose chains run elsewhere. Drop one.")
    starts = starts_by_chain(job.options, len(job.chains))
    options = {"cores": 1, **job.options, "progressbar": False, "quiet": True}
    jobs = [
        replace(
            job,
            chains=range(c, c + 1),
            options=options | ({"initvals": [own]} if options.get("initvals") else {}),
        )
        for c, own in enumerate(starts)
    ]
    results = run_all(partial(_one_chain, provenance.recipe), jobs, executor)
    groups = dict(results[0])
    for name in (name for name, first in results[0].items() if "chain" in first.dims):
        joined = xr.concat([own[name] for own in results], "chain", join="exact")
        groups[name] = joined.assign_coords(chain=joined["chain"].values + job.chains)
    return native(xr.DataTree.from_dict(groups))


def _one_chain(recipe: tuple[Any, ...], job: Job) -> dict[str, xr.Dataset]:
    with ONE_FIT_A_PROCESS:
        model = build(*recipe)
        provenance = examine(model)
        assert provenance is not None
        tree = to_tree(run_chains(model, provenance, job)[0])
    return {name: node.to_dataset() for name, node in tree.children.items()}
