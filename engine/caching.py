"""`functools.cached_property` without the lock that Python 3.11 gives it.

That lock is shared by every instance, so one request's work would hold up another's, and two
requests that take two such locks in different orders would wait for each other for ever.
"""

import functools
from typing import TYPE_CHECKING, Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    if not TYPE_CHECKING:

        def __get__(self, instance: Any, owner: type[Any] | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
