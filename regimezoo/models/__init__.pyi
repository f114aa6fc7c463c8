# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.models import parts as parts
from regimezoo.models.bull_bear import BullBear as BullBear
from regimezoo.models.bull_bear import BullBearPrior as BullBearPrior
from regimezoo.models.composed import Composed as Composed
from regimezoo.models.correlation import SwitchingCorrelation as SwitchingCorrelation
from regimezoo.models.custom import Custom as Custom
from regimezoo.models.factor import FactorPrior as FactorPrior
from regimezoo.models.factor import FactorSwitching as FactorSwitching
from regimezoo.models.garch import GARCHPrior as GARCHPrior
from regimezoo.models.garch import SwitchingGARCH as SwitchingGARCH
from regimezoo.models.mixture import MixturePrior as MixturePrior
from regimezoo.models.mixture import MixtureSwitching as MixtureSwitching
from regimezoo.models.model import Model as Model
from regimezoo.models.multifractal import Multifractal as Multifractal
from regimezoo.models.multivariate import MultivariatePrior as MultivariatePrior
from regimezoo.models.multivariate import MultivariateSwitching as MultivariateSwitching
from regimezoo.models.switching_var import SwitchingVAR as SwitchingVAR
from regimezoo.models.switching_var import VARPrior as VARPrior
