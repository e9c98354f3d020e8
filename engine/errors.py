"""The one way in which the engine refuses a model."""


class ModelError(ValueError):
    """A model or question with no answer. The message says what is wrong and how to mend it.

    `location` is the path to the field at fault. It starts relative to the object that
    raises the error, and each caller that knows more prefixes it through `located`.
    """

    def __init__(self, message: str, *location: str | int) -> None:
        super().__init__(message)
        self.location = location


class located:
    """Place any `ModelError` raised inside the `with` block under this path."""

    def __init__(self, *prefix: str | int) -> None:
        self._prefix = prefix

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ModelError):
            error.location = (*self._prefix, *error.location)
