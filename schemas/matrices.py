"""Matrices over lines, on the wire."""

from engine.arrays import Floats
from schemas.base import figure

Matrix = list[list[float]]
MatrixWithGaps = list[list[float | None]]


def with_gaps(matrix: Floats) -> MatrixWithGaps:
    """Null wherever a figure does not exist."""
    return [[figure(value) for value in row] for row in matrix.tolist()]
