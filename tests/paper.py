"""What the tests of the paper's methods share."""

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.solvers.licence import is_installed

from .instances import map_frames

FIVE_METHODS = ("c-ap", "c-up", "ac-ap", "d-b", "d-bb")
needs_cplex = pytest.mark.skipif(not is_installed("cplex"), reason="cplex is not installed")


def sparse_study():
    """A zone and a subzone without parcels, sites out of reach, and ids that no LP file could hold."""
    frames = map_frames(subzones=5, scenarios=4, max_distance=3.5)
    frames["zones"] = pd.DataFrame({"zone": ["east", "no one's", "west"], "home_cost": [4.0, 5.0, 3.0]})
    frames["demand"].loc[0, "parcels"] = 0
    frames["sites"]["site"] = ["a b", "a-b", "Café <1>", "2e+3", "home"]
    return cdp_benders.study_from_frames(**frames)
