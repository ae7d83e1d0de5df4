from .errors import Doubt as Doubt
from .errors import GmmlateError as GmmlateError
from .errors import GmmlateWarning as GmmlateWarning
from .errors import WarningText as WarningText
from .files import read as read
from .formula.values.quantiles import quantile_groups as quantile_groups
from .model import Fit as Fit
from .model import fit as fit
from .model import to_latex as to_latex
from .report.page import Summary as Summary
from .results import ConfidenceSet as ConfidenceSet
from .results import Estimate as Estimate
from .results import FirstStage as FirstStage
from .results import Heterogeneity as Heterogeneity
from .results import JTest as JTest
from .results import Target as Target
from .targets.bounds.restrictions import Restriction as Restriction
from .targets.conditional import Conditional as Conditional
from .targets.crossfit import Splits as Splits
from .targets.population import Population as Population
from .targets.projection import Projection as Projection
from .targets.types.policies import Shift as Shift
from .targets.types.policies import Staircase as Staircase
from .targets.types.policies import TypeWeights as TypeWeights
from .targets.types.tables import Types as Types
from .targets.weight_maps import Compensatory as Compensatory

__version__: str
