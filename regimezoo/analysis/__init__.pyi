# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.analysis.combination import combine as combine
from regimezoo.analysis.comparison import bayes_factor as bayes_factor
from regimezoo.analysis.comparison import compare as compare
from regimezoo.analysis.comparison import verdict as verdict
from regimezoo.analysis.criteria import classification as classification
from regimezoo.analysis.criteria import information_criteria as information_criteria
from regimezoo.analysis.cross_validation import leave_future_out as leave_future_out
from regimezoo.analysis.cross_validation import leave_one_out as leave_one_out
from regimezoo.analysis.dating import lunde_timmermann as lunde_timmermann
from regimezoo.analysis.dating import pagan_sossounov as pagan_sossounov
from regimezoo.analysis.dating_checks import dating_check as dating_check
from regimezoo.analysis.descriptive import describe_returns as describe_returns
from regimezoo.analysis.estimation_tables import EstimationTable as EstimationTable
from regimezoo.analysis.estimation_tables import estimation_table as estimation_table
from regimezoo.analysis.hansen import hansen_bound as hansen_bound
from regimezoo.analysis.hypothesis_tests import lagrange_multiplier_test as lagrange_multiplier_test
from regimezoo.analysis.hypothesis_tests import likelihood_ratio_test as likelihood_ratio_test
from regimezoo.analysis.hypothesis_tests import wald_test as wald_test
from regimezoo.analysis.likelihood_inference import maxima as maxima
from regimezoo.analysis.likelihood_inference import standard_errors as standard_errors
from regimezoo.analysis.one_step import kolmogorov_smirnov_check as kolmogorov_smirnov_check
from regimezoo.analysis.one_step import residual_tests as residual_tests
from regimezoo.analysis.one_step import residuals as residuals
from regimezoo.analysis.predictive import predictive_checks as predictive_checks
from regimezoo.analysis.reasons import explain_regime as explain_regime
from regimezoo.analysis.regime_moments import market_endings as market_endings
from regimezoo.analysis.regime_moments import market_statistics as market_statistics
from regimezoo.analysis.regime_moments import regime_statistics as regime_statistics
from regimezoo.analysis.regime_tests import bootstrap_test as bootstrap_test
from regimezoo.analysis.regime_tests import davies_bound as davies_bound
from regimezoo.analysis.regime_tests import j_test as j_test
from regimezoo.analysis.regime_tests import wolfe_test as wolfe_test
from regimezoo.analysis.responses import impulse_responses as impulse_responses
from regimezoo.analysis.responses import variance_decomposition as variance_decomposition
from regimezoo.analysis.specification_grid import (
    specification_from_varma as specification_from_varma,
)
from regimezoo.analysis.specification_grid import specification_search as specification_search
from regimezoo.analysis.structural import StructuralShocks as StructuralShocks
from regimezoo.analysis.structural import structural_shocks as structural_shocks
