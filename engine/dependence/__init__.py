"""Copulas, trees of them, rank measures and fitting."""
