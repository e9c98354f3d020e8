"""A book net of its treaties: exact where it is a function of something exact, else simulated."""
