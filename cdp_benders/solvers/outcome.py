"""What a method says about its run. Its plan and bound go to the incumbent."""

from dataclasses import dataclass, field

from ..results.figures.simulated import SimulatedPlan


@dataclass(kw_only=True)
class Outcome:
    method: str
    solver: str | None = None  # None if no solver ran
    build_seconds: float = 0.0
    statistics: dict[str, int | float | str | bool | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warm_start: object = None  # for a later run on the same customers
    simulated: SimulatedPlan | None = None  # in place of the incumbent's plan, where sites pass parcels on
