"""Values that an object works out once."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Remembering:
    def remembered(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """cached_property would make all threads queue for one lock."""
        memory = vars(self).setdefault("_memory", {})
        value: Value = memory[key] if key in memory else memory.setdefault(key, compute())
        return value

    def remember(self, key: Hashable, value: object) -> None:
        vars(self).setdefault("_memory", {})[key] = value

    def recalled(self, key: Hashable) -> Any:
        """None if it was never worked out."""
        return vars(self).get("_memory", {}).get(key)
