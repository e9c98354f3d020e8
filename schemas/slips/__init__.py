"""Valid input that is almost surely a slip. It gets its answer as sent, and a warning.

A warning names a line, a treaty and a field rather than a place in the JSON, so that it serves
the sender of a table too.
"""

from itertools import islice

from schemas.base import Request
from schemas.slips.levels import levels_at_the_wrong_end, levels_beyond_the_rows
from schemas.slips.parts import Parts
from schemas.slips.signs import negative_losses
from schemas.slips.units import percentages, terms_as_loss_ratios, zero_limits

_KINDS = (
    percentages,
    terms_as_loss_ratios,
    zero_limits,
    negative_losses,
    levels_at_the_wrong_end,
    levels_beyond_the_rows,
)
_MOST_OF_A_KIND = 3
"""A slip in one column of a table is repeated in every row, and must not bury other warnings."""


def slips(request: Request) -> list[str]:
    """The warnings for a request that has been answered, and so is known to resolve."""
    parts, warnings = Parts.of(request), []
    for kind in _KINDS:
        found = list(islice(kind(parts), _MOST_OF_A_KIND + 1))
        if len(found) > _MOST_OF_A_KIND:
            found[-2:] = [f"{found[-2]} There are more like this."]
        warnings += found
    return warnings
