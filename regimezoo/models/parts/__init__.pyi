# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.models.parts.garch import Garch as Garch
from regimezoo.models.parts.means import ConstantMean as ConstantMean
from regimezoo.models.parts.means import Regression as Regression
from regimezoo.models.parts.parameters import Parameter as Parameter
from regimezoo.models.parts.part import Part as Part
from regimezoo.models.parts.scales import Covariance as Covariance
from regimezoo.models.parts.shocks import Shocks as Shocks
from regimezoo.models.parts.shocks import StudentShocks as StudentShocks
from regimezoo.models.parts.transitions import DrivenTransitions as DrivenTransitions
from regimezoo.models.parts.transitions import FreeTransitions as FreeTransitions
from regimezoo.models.parts.volatility import Volatility as Volatility
