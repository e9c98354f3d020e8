"""Stochastic dominance: orders, shifts and tests."""
