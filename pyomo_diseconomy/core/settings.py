"""The options of one run, as the pipeline sees them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

DEFAULT_GAP = 1e-4


class Gaps(NamedTuple):
    """Meeting either is good enough."""

    relative: float
    absolute: float


@dataclass(frozen=True)
class Settings:
    """The values are taken as checked; the plugins' `CONFIG` documents them."""

    pricing: str | Callable[..., Any] = "auto"
    rounding: str | Callable[..., Any] = "auto"
    samples: int = 8
    polish: bool = True
    seed: int = 0
    lp_tolerance: float = 1e-4
    threads: int | None = None
    tee: Sequence[TextIO] = ()
    rel_gap: float | None = None
    abs_gap: float | None = None
    executor: Executor | None = None
    on_solution: Callable[..., Any] | None = None
    solutions: int = 1

    @property
    def has_gap(self) -> bool:
        """Whether the user asked for a gap."""
        return self.rel_gap is not None or self.abs_gap is not None

    @property
    def gaps(self) -> Gaps:
        """The gaps that the user asked for, or else the default."""
        if self.has_gap:
            return Gaps(self.rel_gap or 0.0, self.abs_gap or 0.0)
        return Gaps(DEFAULT_GAP, 0.0)
