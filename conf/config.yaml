defaults:
  - _self_
  - stock: egi_fin
  - analysis: assessment
  - case: base
  - variant: null  # the stock's default_variant
  - model: null    # the stock's default_model
  - cluster: local
  - trial: null
  - procedure: null
  - scenario: null

seed: 1
msyr: 0.02  # of ages 1+, for sex-ratio stocks
out: null   # null: a folder under outputs/ that the same settings and data lead to again
verbose: false  # true: print every table, and not one screen
