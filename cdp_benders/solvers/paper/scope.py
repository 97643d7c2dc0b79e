"""Which studies the paper's models can hold."""

from ...errors import InputError
from ...study.study import Study


def require_capacities(study: Study) -> None:
    if study.plans_for_days:
        raise InputError(
            "the paper's methods fill each site to its capacity, so they can't plan for random days. "
            'Use the default method, or drop plan_for = "days" under [operations].'
        )
