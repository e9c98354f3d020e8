"""Claim counts, loss families, layers and factors."""
