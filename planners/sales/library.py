"""The private parts of the library that the sales application may use.

Other modules of `planners.sales` import only this module, the public names of `planners` and
`prmdp_gym`, and the shared utilities `display`, `checks`, `arrays` and `io`. A contract in
pyproject.toml enforces that. Prefer a public function to adding a name here.
"""

from planners import interrupts, workers
from planners.chains import policy_values
from planners.core.context import check_threads
from planners.estimation.region import Region
from planners.kernels import inventory as inventory_kernels
from planners.kernels import jit
from planners.kernels import warm_start as warm_start_kernels
from planners.kernels.tables import layout_of
from planners.nature.interpolation.curve_table import outcome_weights
from planners.sets.protocol import NARROWEST
from planners.simulation.trial import Trial
from planners.simulation.tuning import tune
from planners.solver.solve import CAUTION_NOTE
from prmdp_gym import families
from prmdp_gym.problems.inventory import Amounts, dynamics, repriced
from prmdp_gym.problems.inventory.model import (
    LONGEST_CYCLE,
    MAX_LEAD_TIME,
    MOST_UNITS,
    economic_order,
)
