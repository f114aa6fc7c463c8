site_name: regimezoo
site_description: Bayesian Markov-switching models for asset returns
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
hooks: [docs/hooks/mathematics.py]
exclude_docs: /hooks/
not_in_nav: /replication/
nav:
  - Choosing a model: index.md
  - Walk-throughs:
      - Risk: guides/risk.md
      - Allocation: guides/allocation.md
      - Economics: guides/economics.md
  - Using it:
      - other-libraries.md
      - data.md
      - command.md
      - results.md
      - engines.md
      - comparison.md
      - diagnostics.md
      - portfolios.md
      - backtests.md
      - figures.md
      - batch.md
      - saved-files.md
      - warnings.md
  - Models:
      - BullBear: models/bull-bear.md
      - MultivariateSwitching: models/multivariate.md
      - FactorSwitching: models/factor.md
      - MixtureSwitching: models/mixture.md
      - SwitchingVAR: models/switching-var.md
      - SwitchingGARCH: models/garch.md
      - Multifractal: models/multifractal.md
      - SwitchingCorrelation: models/correlation.md
      - custom-models.md
      - likelihood.md
  - Evidence:
      - league.md
      - league-allocation.md
      - benchmarks.md
      - replication.md
  - Reference:
      - reference/glossary.md
      - references.md
      - reference/commands.md
      - rz: reference/rz.md
      - rz.analysis: reference/rz.analysis.md
      - rz.chain: reference/rz.chain.md
      - rz.data: reference/rz.data.md
      - rz.datasets: reference/rz.datasets.md
      - rz.distributions: reference/rz.distributions.md
      - rz.inference: reference/rz.inference.md
      - rz.models: reference/rz.models.md
      - rz.models.parts: reference/rz.models.parts.md
      - rz.plots: reference/rz.plots.md
      - rz.portfolio: reference/rz.portfolio.md
  - Extending it:
      - architecture.md
