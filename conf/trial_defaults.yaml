# What the files in trial/ share. `model` is the estimator, and `trial.true_model` generates the outer data sets.
trial:
  K: 150000
  outer: 1000
  inner: 1000
  dispersion: null  # σ of every fishery; null: as fitted at the true K
  dispersion_factor: 1
  extra_years: 0
  averaged_years: 10  # extra years take the mean catch of this many
  stop_early: false  # true: the same rejection rates from fewer inner data sets, but few percentiles
