"""The one way in which the engine refuses a model."""

from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """A model or question with no answer. The message says what is wrong and how to mend it.

    `location` is the path to the field at fault. It starts relative to the object that
    raises the error, and each caller that knows more prefixes it through `located`.
    """

    def __init__(self, message: str, *location: str | int) -> None:
        super().__init__(message)
        self.location = location


@contextmanager
def located(*prefix: str | int) -> Iterator[None]:
    """Place any `ModelError` raised inside the block under this path."""
    try:
        yield
    except ModelError as error:
        error.location = (*prefix, *error.location)
        raise
