# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.plots.decisions import frontiers as frontiers
from regimezoo.plots.decisions import holdings as holdings
from regimezoo.plots.decisions import value_at_risk as value_at_risk
from regimezoo.plots.decisions import wealth as wealth
from regimezoo.plots.decisions import weights as weights
from regimezoo.plots.diagnostics import comparison as comparison
from regimezoo.plots.diagnostics import elbo as elbo
from regimezoo.plots.diagnostics import traces as traces
from regimezoo.plots.distributions import correlations as correlations
from regimezoo.plots.distributions import densities as densities
from regimezoo.plots.distributions import transitions as transitions
from regimezoo.plots.responses import impulse_responses as impulse_responses
from regimezoo.plots.responses import variance_decomposition as variance_decomposition
from regimezoo.plots.timeline import fan as fan
from regimezoo.plots.timeline import fitted as fitted
from regimezoo.plots.timeline import regimes as regimes
