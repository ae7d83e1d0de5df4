"""What does a GMM estimate average when effects differ, and what would a target of your own give?

The names listed here are the public interface. Submodules, and names that start with an underscore, are not.
"""

from gmmlate.errors import GmmlateError, GmmlateWarning
from gmmlate.files import read
from gmmlate.model import Fit, fit
from gmmlate.report.fit_tables import to_latex
from gmmlate.targets.policies import Shift, Staircase, TypeWeights
from gmmlate.targets.population import Population
from gmmlate.targets.restrictions import Restriction
from gmmlate.targets.weight_maps import Compensatory

__version__ = "0.1.0"

__all__ = [
    "Compensatory",
    "Fit",
    "GmmlateError",
    "GmmlateWarning",
    "Population",
    "Restriction",
    "Shift",
    "Staircase",
    "TypeWeights",
    "fit",
    "read",
    "to_latex",
]
