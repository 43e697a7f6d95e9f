"""A place that is a weighted sum of other places."""

from collections.abc import Mapping
from typing import Any, NoReturn

# The keys of a table that chooses a set of places. No weighted sum may use them.
SET_KEYS = frozenset({"from", "to", "step", "pattern", "corner", "opposite", "every", "each"})
_MOST_SHOWN = 6


def place_text(at: object) -> str:
    """A number without a needless ".0" and with every digit, or anything else as it prints."""
    return str(int(at)) if isinstance(at, float) and at.is_integer() else str(at)


class WeightedSum(dict[str, float]):
    """Weights by place. It cannot change, so it can be hashed, and it is TOML and JSON as it is."""

    def __init__(self, weights: Any = ()) -> None:
        pairs = weights.items() if isinstance(weights, Mapping) else weights
        summed: dict[str, float] = {}
        for at, weight in pairs:
            summed[place_text(at)] = summed.get(place_text(at), 0.0) + weight
        super().__init__(summed)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return WeightedSum, (dict(self),)

    def __str__(self) -> str:
        words = [
            f"{'−' if weight < 0 else '+'} {f'{abs(weight):.6g} × ' * (abs(weight) != 1)}[{at}]"
            for at, weight in list(self.items())[:_MOST_SHOWN]
        ]
        more = f" + {len(self) - _MOST_SHOWN} more" * (len(self) > _MOST_SHOWN)
        return " ".join(words).removeprefix("+ ") + more

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a weighted sum of places cannot be changed")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse
