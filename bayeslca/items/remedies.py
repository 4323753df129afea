"""What the families share in suggesting how a failed check might be met."""

from collections.abc import Iterator

from bayeslca.models.description import Description


def is_open(description: Description) -> bool:
    """Whether the model is of fixed size, and has no part whose moves would bar a new one."""
    return (
        not description.waves
        and not any(part.needs_own_steps or part.within for part in description.parts[1:])
        and not (description.parts[0].needs_own_steps or description.membership.needs_allocation)
    )


def trait_remedy(description: Description) -> Iterator[str]:
    """For a family with enough items that could load on one."""
    if is_open(description):
        yield "trait='item' if all the items share a cause, such as severity"
