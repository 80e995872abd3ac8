# The Antarctic blue whale, as Rand and others assessed it.
# The authors' tables are not part of egi. Put them in a folder blue_whale beside this file, and run
#   egi --config-dir experiments/published stock=blue_whale analysis=mcmc
kind: spatial
title: Antarctic blue whale
areas: [antarctic]
first_year: 1904
last_year: 2024
biology: {dynamics: logistic, density_exponent: 11.2}
log_sd: exact

parameters:
  growth_rate: {bounds: [0, 0.114]}
  abundance: {year: 1973, bounds: [106, 2000], prior: {distribution: loguniform}}
  # The exponential priors have no upper limit, and less than 1% of them lies beyond 5.
  added_cv_branch_2007: {bounds: [0, 5], prior: {distribution: exponential, mean: 1}}
  added_cv_hamabe_2023: {bounds: [0, 5], prior: {distribution: exponential, mean: 1}}
  q_hamabe_2023: {bounds: [0, 1]}

cpue:
  Hamabe 2023: {sigma: cv}

files:
  catches: blue_whale/ABW_catch_series_2024.csv
  surveys: [blue_whale/Abund_Est.csv, blue_whale/photoID_abund.csv]
  cpue: blue_whale/Abund_Est.csv

# One file holds both the circumpolar surveys and the index of Areas IV and V.
reading:
  columns:
    catches: {unsexed: ABW_catch}
    surveys: {area: null}
    cpue: {cpue: "N", series: Source}
  rows:
    surveys: {Source: [Branch 2007, PhotoID combined]}
    cpue: {Area: IV&V}
