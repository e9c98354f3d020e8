"""The other names that people type for a measure or a count."""

import re
from typing import Any


def _spellings(**others: str) -> dict[str, str]:
    return {
        spelling: name
        for name, spellings in others.items()
        for spelling in (name.replace("_", ""), *spellings.split())
    }


MEASURES = _spellings(
    ruin="",
    var="valueatrisk",
    tvar="es cvar cte tailvar expectedshortfall tailvalueatrisk conditionalvalueatrisk "
    "conditionaltailexpectation",
    epd="",
    std_dev="",
    distortion="",
)
COUNTS = _spellings(poisson="", negative_binomial="nb nbinom negbin negbinomial", binomial="binom")


def own_name(sent: Any, spellings: dict[str, str]) -> Any:
    """Our name for what was sent, whatever its case and separators; else that, as it came."""
    if not isinstance(sent, str) or sent in spellings.values():
        return sent
    return spellings.get(re.sub(r"[ _-]", "", sent[:60].lower()), sent)


def measure_named(sent: Any) -> Any:
    """`tvar` for `ES`, and so on."""
    return own_name(sent, MEASURES)
