"""Portfolio choice from any model's `Forecast`, frontiers and backtests.

Every optimiser returns a Series of weights and takes the same constraints:

- `budget`: what the weights add up to. None leaves the rest in the riskless asset.
- `long_only`, and `bounds=(lower, upper)`, each side a number, one per asset, or None.
- `margin`: the most that absolute weights may add up to, with the long-short factors named in
  `spreads` counted twice.
- `groups={name: (assets, lower, upper)}`: limits on the sum of some assets' weights. Either side
  may be None.
- `current`: the weights now held. What they leave of one is cash, and None is all cash.
- `cost`: the share of each amount traded that is lost, as one number or one per asset. It is taken
  from the return over the forecast's period.
- `max_turnover`: the most that the absolute trades may add up to.

Every decision rests on `forecast.held`, the simple return from holding, whether the forecast is of
log or simple returns, or of their sum. Risk aversion applies to decimal returns. `riskless` is over
the forecast's period, in its units and form; targets are simple returns in its units.
"""

from regimezoo._utils.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)  # listed in __init__.pyi
