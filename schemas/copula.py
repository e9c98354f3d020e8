"""Copulas on the wire."""

from abc import abstractmethod
from collections import Counter
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from engine.arrays import Floats, floats
from engine.dependence import base, families, simple
from engine.dependence.base import listed
from engine.dependence.nested import nest
from engine.dependence.student import Student
from engine.dependence.tree import Tree
from engine.errors import ModelError, located
from schemas.base import Input, Name, Number

Coefficient = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1, le=1)]
Coefficients = Annotated[
    Annotated[Coefficient, Tag("number")] | Annotated[list[list[Coefficient]], Tag("matrix")],
    Discriminator(lambda sent: "matrix" if isinstance(sent, list) else "number"),
]
DegreesOfFreedom = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.1, le=1e9)]
ArchimedeanName = Literal["gumbel", "clayton", "frank", "joe"]


def refuse_repeats(names: list[str] | tuple[str, ...], *location: str | int) -> None:
    """Refuse a list in which a name stands twice."""
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ModelError(f"{listed(twice)} is named more than once. Name each once.", *location)


def refuse_unknown(
    names: list[str] | tuple[str, ...], known: tuple[str, ...], *location: str | int
) -> None:
    """Refuse names that are not among the known lines, suggesting the nearest."""
    allowed = set(known)
    if unknown := [name for name in names if name not in allowed]:
        nearest = get_close_matches(unknown[0], known, n=1)
        hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
        raise ModelError(
            f"Unknown line {listed(unknown)}. {hint}The lines here are {listed(known)}.", *location
        )


class CopulaFields(Input):
    """What every copula has."""

    lines: Annotated[list[Name], Field(min_length=1)] | None = None
    """The lines whose annual losses it joins; by default all, or for a tree those of its links."""
    flipped: list[Name] = Field(default=[])
    """Lines that use 1 - u: all of them give the survival copula, some a negative tie."""

    def resolve(self, default_lines: tuple[str, ...]) -> base.Copula:
        """The engine's copula. Whether the lines it names exist is for the caller to check."""
        lines = tuple(self.lines) if self.lines else self._default(default_lines)
        refuse_repeats(lines, "lines")
        if not lines:
            raise ModelError("No line is left for this copula to join. Remove it.", "lines")
        copula = self._build(lines)
        refuse_unknown(self.flipped, copula.lines, "flipped")
        return simple.flipped(copula, frozenset(self.flipped))

    def parts(self) -> "list[Copula]":
        """Its links or children."""
        return []

    def size(self) -> int:
        """Roughly how many lines it treats differently, which sets the cost of describing it."""
        return 1 + sum(part.size() for part in self.parts())

    def shifted(self, shift: float | list[float], warnings: list[str]) -> Self:
        """With an amount added to every parameter, or for a tree one amount for each link."""
        if isinstance(shift, list):
            raise ModelError("Only a tree takes a shift for each link. Send one number.")
        return self._shifted(shift, warnings) if shift else self

    def _shifted(self, shift: float, warnings: list[str]) -> Self:
        warnings.append("an independent or comonotonic copula has no parameter, and is unchanged.")
        return self

    def _default(self, default_lines: tuple[str, ...]) -> tuple[str, ...]:
        return default_lines

    @abstractmethod
    def _build(self, lines: tuple[str, ...]) -> base.Copula: ...


class _Strength(CopulaFields):
    """A copula whose strength comes in exactly one of three measures."""

    _parameter: ClassVar[str]

    def _sent(self) -> list[str]:
        fields = (self._parameter, "kendall_tau", "spearman_rho")
        return [field for field in fields if getattr(self, field) is not None]

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if len(self._sent()) != 1:
            raise ValueError(
                f"Give exactly one of `{self._parameter}`, `kendall_tau` and `spearman_rho`."
            )
        return self

    def _strength(self) -> tuple[str, families.Measure, Any]:
        """The field that was sent, its measure and its value."""
        (field,) = self._sent()
        ranks: dict[str, families.Measure] = {
            "kendall_tau": "kendall_tau",
            "spearman_rho": "spearman_rho",
        }
        return field, ranks.get(field, "parameter"), getattr(self, field)

    def _with_parameter(self, wanted: Floats, held: Floats, warnings: list[str]) -> Self:
        if (wanted != held).any():
            lines = f" of {listed(self.lines)}" if self.lines else ""
            warnings.append(f"the shift takes `{self._parameter}`{lines} to its limit, and stops.")
        ranks = {"kendall_tau": None, "spearman_rho": None}
        return self.model_copy(update={self._parameter: held.tolist(), **ranks})


class _Elliptical(_Strength):
    _parameter = "correlation"

    correlation: Coefficients | None = None
    """The correlation of the underlying normals: one number for all pairs, or a matrix."""
    kendall_tau: Coefficients | None = None
    """Kendall's tau: one number for all pairs, or a matrix in the order of `lines`."""
    spearman_rho: Coefficients | None = None
    """Spearman's rank correlation: one number for all pairs, or a matrix."""

    def size(self) -> int:
        strength = self._strength()[2]
        return len(strength) if isinstance(strength, list) else 1

    @abstractmethod
    def _family(self) -> families.EllipticalFamily: ...

    def _shifted(self, shift: float, warnings: list[str]) -> Self:
        _, measure, strength = self._strength()
        wanted = floats(self._family().correlation(measure, floats(strength)) + shift)
        if wanted.ndim:
            np.fill_diagonal(wanted, 1)
        return self._with_parameter(wanted, np.clip(wanted, -1, 1), warnings)

    def _build(self, lines: tuple[str, ...]) -> base.Copula:
        field, measure, strength = self._strength()
        if isinstance(strength, list):
            square = all(len(row) == len(strength) for row in strength)
            strength = np.array(strength if square else [], dtype=np.float64)
        with located(field):
            return self._family().copula(lines, measure, strength)


class GaussianCopula(_Elliptical):
    """The normal copula, under which extreme losses become independent."""

    family: Literal["gaussian"]
    """The kind of copula."""

    def _family(self) -> families.EllipticalFamily:
        return families.GaussianFamily()


class StudentCopula(_Elliptical):
    """Student's t copula, under which both tails come together."""

    family: Literal["student_t"]
    """The kind of copula."""
    df: DegreesOfFreedom
    """Degrees of freedom: the fewer, the more the tails come together."""

    def _family(self) -> families.EllipticalFamily:
        return families.StudentFamily(Student(self.df))


class _Generated(_Strength):
    _parameter = "theta"

    theta: Number | None = None
    """The generator's parameter; independence is 1 for Gumbel and Joe, 0 for Clayton and Frank."""
    kendall_tau: Coefficient | None = None
    """Kendall's tau between any two lines."""
    spearman_rho: Coefficient | None = None
    """Spearman's rank correlation between any two lines."""

    @abstractmethod
    def _family(self) -> families.ArchimedeanFamily: ...

    def _shifted(self, shift: float, warnings: list[str]) -> Self:
        """A positive tie stops at independence."""
        theta = self._family().theta(*self._strength()[1:])
        independence = self._family().generator.independence
        least = independence if theta >= independence else -np.inf
        return self._with_parameter(
            floats(theta + shift), floats(max(theta + shift, least)), warnings
        )

    def _build(self, lines: tuple[str, ...]) -> base.Copula:
        field, measure, strength = self._strength()
        with located(field):
            return self._family().copula(lines, measure, strength)


class ArchimedeanCopula(_Generated):
    """Gumbel and Joe tie large losses together, Clayton small ones, Frank neither."""

    family: ArchimedeanName
    """The kind of copula."""

    def _family(self) -> families.ArchimedeanFamily:
        return families.ARCHIMEDEAN[self.family]


class IndependentCopula(CopulaFields):
    """No dependence."""

    family: Literal["independent"]
    """The kind of copula."""

    def _build(self, lines: tuple[str, ...]) -> base.Copula:
        return simple.Independent(lines)


class ComonotonicCopula(CopulaFields):
    """Every line at the same percentile: no diversification at all."""

    family: Literal["comonotonic"]
    """The kind of copula."""

    def _build(self, lines: tuple[str, ...]) -> base.Copula:
        return simple.Comonotonic(lines)


def _named_by(part: "Copula") -> list[str]:
    """The lines that a link or child names, itself or through its own parts."""
    inner = (name for each in part.parts() for name in _named_by(each))
    return part.lines or list(dict.fromkeys(inner))


def _resolve_parts(
    parts: "list[Copula]", lines: tuple[str, ...], field: str
) -> tuple[base.Copula, ...]:
    resolved, known = [], set(lines)
    for position, part in enumerate(parts):
        with located(field, position):
            names = tuple(_named_by(part))
            if not names:
                raise ModelError(f"Each of the {field} must name its `lines`.", "lines")
            if not known.issuperset(names):
                refuse_unknown(names, lines, "lines")
            resolved.append(part.resolve(names))
    return tuple(resolved)


class TreeCopula(CopulaFields):
    """Isaacs' relational structure: given a shared line, its two sides are independent."""

    family: Literal["tree"]
    """The kind of copula."""
    links: "Annotated[list[Copula], Field(min_length=1)]"
    """Copulas, each with its `lines`, that meet at single lines and form no cycle."""

    def parts(self) -> "list[Copula]":
        return self.links

    def shifted(self, shift: float | list[float], warnings: list[str]) -> Self:
        shifts = shift if isinstance(shift, list) else [shift] * len(self.links)
        if len(shifts) != len(self.links):
            raise ModelError(f"The tree has {len(self.links)} links. Send a shift for each.")
        links = [
            link.shifted(each, warnings) for link, each in zip(self.links, shifts, strict=True)
        ]
        return self.model_copy(update={"links": links})

    def _default(self, default_lines: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(_named_by(self)) or default_lines

    def _build(self, lines: tuple[str, ...]) -> base.Copula:
        links = _resolve_parts(self.links, lines, "links")
        return Tree(links, lines)


class NestedCopula(_Generated):
    """Tighter clusters inside a looser Archimedean copula of the same family."""

    family: Literal["nested"]
    """The kind of copula."""
    generator: ArchimedeanName
    """The family that joins the children to one another, and to any of `lines` in no child."""
    children: "Annotated[list[Copula], Field(min_length=1)]"
    """Clusters, each with its `lines`: of that family and no weaker, nested, or comonotonic."""

    def parts(self) -> "list[Copula]":
        return self.children

    def _family(self) -> families.ArchimedeanFamily:
        return families.ARCHIMEDEAN[self.generator]

    def _shifted(self, shift: float, warnings: list[str]) -> Self:
        children = [child.shifted(shift, warnings) for child in self.children]
        return super()._shifted(shift, warnings).model_copy(update={"children": children})

    def _build(self, lines: tuple[str, ...]) -> base.Copula:
        children = _resolve_parts(self.children, lines, "children")
        return nest(super()._build(lines), children)


Copula = Annotated[
    GaussianCopula
    | StudentCopula
    | ArchimedeanCopula
    | IndependentCopula
    | ComonotonicCopula
    | TreeCopula
    | NestedCopula,
    Field(discriminator="family"),
]

TreeCopula.model_rebuild()
NestedCopula.model_rebuild()
