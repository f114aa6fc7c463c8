# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.results.fit import Fit as Fit
from regimezoo.results.forecast import Forecast as Forecast
from regimezoo.results.given import from_parameters as from_parameters
from regimezoo.results.storage import load as load
