"""What a benchmark reports."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    value: float
    unit: str
    most: float | None = None
    least: float | None = None

    @property
    def missed(self) -> bool:
        too_high = self.most is not None and not self.value <= self.most
        return too_high or (self.least is not None and not self.value >= self.least)

    def __str__(self) -> str:
        target = f"<= {self.most:g}" if self.most is not None else "" if self.least is None else f">= {self.least:g}"
        value = f"{self.value:.3g}" if abs(self.value) < 1000 else f"{self.value:.0f}"
        return f"{self.what:<66} {value:>7} {self.unit:<7} {target:<9} {'MISSED' * self.missed}".rstrip()
