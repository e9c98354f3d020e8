"""Sums of losses by Fourier series: transforms multiplied, then inverted a window at a time."""
