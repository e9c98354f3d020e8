"""Copulas between parts of a book: the tree of Arbenz, Hummel and Mainik."""
