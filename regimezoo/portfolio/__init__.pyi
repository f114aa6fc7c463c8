# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.backtesting.record import Backtest as Backtest
from regimezoo.backtesting.recursive import backtest as backtest
from regimezoo.portfolio.allocation import Allocation as Allocation
from regimezoo.portfolio.allocation import allocate as allocate
from regimezoo.portfolio.dynamic import Rebalancing as Rebalancing
from regimezoo.portfolio.dynamic import rebalancing as rebalancing
from regimezoo.portfolio.frontiers import frontier as frontier
from regimezoo.portfolio.frontiers import frontiers_by_regime as frontiers_by_regime
from regimezoo.portfolio.quadratic import certainty_equivalent_loss as certainty_equivalent_loss
from regimezoo.portfolio.quadratic import maximum_sharpe as maximum_sharpe
from regimezoo.portfolio.quadratic import mean_variance as mean_variance
from regimezoo.portfolio.quadratic import minimum_variance as minimum_variance
from regimezoo.portfolio.shortfall import minimum_shortfall as minimum_shortfall
from regimezoo.portfolio.single_state import plug_in as plug_in
from regimezoo.portfolio.skfolio_prior import SkfolioPrior as SkfolioPrior
from regimezoo.portfolio.timing import proportional_timing as proportional_timing
from regimezoo.portfolio.timing import threshold_timing as threshold_timing
from regimezoo.portfolio.timing import volatility_target as volatility_target
from regimezoo.portfolio.utility import expected_utility as expected_utility
