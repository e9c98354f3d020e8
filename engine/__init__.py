"""The mathematics, in NumPy and SciPy: no wire formats, no I/O and no global state."""
