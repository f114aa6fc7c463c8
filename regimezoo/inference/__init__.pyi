# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.inference.batch import fit_many as fit_many
from regimezoo.inference.engines.em import EM as EM
from regimezoo.inference.engines.gibbs import Gibbs as Gibbs
from regimezoo.inference.engines.importance import Importance as Importance
from regimezoo.inference.engines.nuts import NUTS as NUTS
from regimezoo.inference.engines.smc import SMC as SMC
from regimezoo.inference.engines.svi import SVI as SVI
from regimezoo.inference.engines.vi import VI as VI
from regimezoo.inference.evidence.marginal_likelihood import evidence as evidence
from regimezoo.inference.fitting import fit as fit
from regimezoo.inference.under_numpyro import GibbsKernel as GibbsKernel
from regimezoo.inference.under_numpyro import init_to_guess as init_to_guess
