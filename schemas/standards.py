"""What /portfolio-effect and its study share: the contracts' standards, and a row of results."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from engine.aggregation.evaluation import Answer
from engine.capital.criteria import PolicyholderDeficit, ValueAtRisk
from engine.capital.portfolio_effect import STRICTEST, Standard
from schemas.base import Request, Schema, figure
from schemas.names import measure_named
from schemas.numerics import Numerics

Threshold = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=STRICTEST, lt=1)]


class StandardsRequest(Request):
    """Holds contracts to several standards of one measure."""

    measure: Annotated[Literal["epd", "ruin"], BeforeValidator(measure_named)]
    """Whether a standard is an expected policyholder deficit or a probability of ruin."""
    standards: Annotated[list[Threshold], Field(min_length=1, max_length=200)]
    """The standards to which each contract is held alone, such as 0.1."""
    numerics: Numerics = Numerics()
    """The method and its precision."""

    @field_validator("standards", "target", check_fields=False)
    @classmethod
    def _ruin_is_a_tail(cls, sent: list[float] | float | None, info: ValidationInfo) -> Any:
        largest = max(sent) if isinstance(sent, list) else sent or 0.0
        if info.data.get("measure") == "ruin" and largest > 0.5:
            raise ValueError(
                f"A standard of ruin is a probability of ruin, and {largest:g} looks like a "
                f"confidence level. Send {1 - largest:.6g}."
            )
        return sent

    def criterion(self) -> Standard:
        """The criterion at any threshold of this measure."""
        return PolicyholderDeficit if self.measure == "epd" else ValueAtRisk


class Safety(Schema):
    """How safe the book is when each contract meets one standard alone."""

    standard: float
    """The contracts' standard."""
    assets: float
    """The sum of the assets that the contracts need alone."""
    ruin_probability: float
    """The probability that the book's loss exceeds those assets."""
    epd_ratio: float | None
    """The book's expected deficit over its expected loss; null unless that is finite and > 0."""
    error: float
    """Bounds the numerical error of `ruin_probability`; a 95% half-width if simulated."""
    epd_error: float | None
    """The same for `epd_ratio`."""
    assets_error: float
    """The same for `assets`."""


def safety(answer: Answer, standards: list[float]) -> list[dict[str, Any]]:
    """The fields of `Safety` for each standard."""
    values, errors = answer.values, answer.errors
    return [
        {
            "standard": standard,
            "assets": values["assets"][index],
            "ruin_probability": values["ruin_probability"][index],
            "epd_ratio": figure(values["epd_ratio"][index]),
            "error": errors["ruin_probability"][index],
            "epd_error": figure(errors["epd_ratio"][index]),
            "assets_error": errors["assets"][index],
        }
        for index, standard in enumerate(standards)
    ]
