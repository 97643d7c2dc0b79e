"""The space of all plans, for either kind of demand."""

from ...plan.prepared import PreparedOdds, PreparedProblem
from ..space import Space, given_states
from .groups import LogitCustomers
from .lists import ListCustomers


def whole_space(prepared: PreparedProblem) -> Space:
    """Every plan that agrees with the sites' statuses."""
    problem = prepared.problem
    states = given_states(problem)
    if isinstance(prepared, PreparedOdds):
        return Space(problem, LogitCustomers.of(prepared.logit, states), states)
    return Space(problem, ListCustomers.of(problem.economics.pair_site, problem.lists, states), states)
