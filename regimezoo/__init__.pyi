# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo import analysis as analysis
from regimezoo import chain as chain
from regimezoo import data as data
from regimezoo import distributions as distributions
from regimezoo import inference as inference
from regimezoo import models as models
from regimezoo import plots as plots
from regimezoo import portfolio as portfolio
from regimezoo._backend.cache import disable_cache as disable_cache
from regimezoo._backend.cache import enable_cache as enable_cache
from regimezoo.analysis import compare as compare
from regimezoo.backtesting.racing import race as race
from regimezoo.backtesting.recursive import backtest as backtest
from regimezoo.data import datasets as datasets
from regimezoo.data import read_ranges as read_ranges
from regimezoo.data import read_returns as read_returns
from regimezoo.data import read_riskless as read_riskless
from regimezoo.errors import ConvergenceWarning as ConvergenceWarning
from regimezoo.errors import DataWarning as DataWarning
from regimezoo.errors import FitError as FitError
from regimezoo.errors import InputError as InputError
from regimezoo.inference import evidence as evidence
from regimezoo.inference import fit as fit
from regimezoo.inference import fit_many as fit_many
from regimezoo.results import Fit as Fit
from regimezoo.results import Forecast as Forecast
from regimezoo.results import from_parameters as from_parameters
from regimezoo.risk_management.assessment import risk as risk
from regimezoo.risk_management.loading import load as load
from regimezoo.risk_management.result import Risk as Risk

__version__: str
