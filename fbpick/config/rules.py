"""Rules that check one setting and return it in its canonical form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fbpick.errors import did_you_mean


@dataclass(frozen=True)
class Rule:
    """`convert` returns the canonical value, or None where the value is not `wanted`."""

    wanted: str
    convert: Callable[[Any], Any]
    words: tuple[str, ...] = ()

    def apply(self, value: Any) -> Any:
        """The canonical value; raises ValueError with what the rule takes."""
        if isinstance(value, str):
            for word in self.words:
                if value.strip().lower().replace("_", "-") == word.replace("_", "-"):
                    return word
        converted = self.convert(value)
        if converted is not None:
            return converted
        options = [f'"{word}"' for word in self.words]
        if self.wanted:
            options.append(self.wanted)
        listed = " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))
        hint = did_you_mean(value.lower(), self.words) if isinstance(value, str) else ""
        raise ValueError(f"It takes {listed}.{hint}")


def setting(default: Any, rule: Rule) -> Any:
    """A dataclass field that carries its rule."""
    return field(default=default, metadata={"rule": rule})


def choice(*words: str) -> Rule:
    """One of some words."""
    return Rule("", lambda value: None, words)


def number(*words: str, low: float = -1e12, high: float = 1e12) -> Rule:
    """A finite number in a closed range, or one of some words."""

    def convert(value: Any) -> float | None:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return float(value) if is_number and low <= value <= high else None

    wanted = "a number" if low <= -1e12 else f"a number from {low:g} to {high:g}"
    return Rule(wanted, convert, words)


def positive(*words: str) -> Rule:
    """A number above zero, or one of some words."""
    return Rule("a number above 0", number(low=1e-9).convert, words)


def whole(*words: str, low: int = -(2**31), high: int = 2**31 - 1) -> Rule:
    """An integer in a closed range, or one of some words."""

    def convert(value: Any) -> int | None:
        checked = number(low=low, high=high).convert(value)
        return int(checked) if checked is not None and checked == math.floor(checked) else None

    return Rule(f"a whole number from {low} to {high}", convert, words)


def list_of(item: Rule, wanted: str, *words: str, check: Callable[..., bool] | None = None) -> Rule:
    """A list of items, where a lone item stands for a list of one."""

    def convert(value: Any) -> tuple[Any, ...] | None:
        try:
            items = tuple(map(item.apply, value if isinstance(value, list | tuple) else [value]))
        except ValueError:
            return None
        return items if check is None or check(items) else None

    return Rule(wanted, convert, words)


SWITCH = Rule("true or false", lambda value: value if isinstance(value, bool) else None)
TEXT = Rule("text in quotes", lambda value: value if isinstance(value, str) else None)
