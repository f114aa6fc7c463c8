# The package's exports. `lazy_exports` reads this list at run time.

from regimezoo.distributions.hidden_markov import HiddenMarkov as HiddenMarkov
