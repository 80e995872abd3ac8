# The south-west Atlantic right whale of Romero and others (2022), on data to 2023.
# The authors' tables are not part of egi. Put them in a folder right_whale beside this file, and run
#   egi --config-dir experiments/published stock=right_whale analysis=mcmc
kind: spatial
title: South-west Atlantic right whale
areas: [south_west_atlantic]
first_year: 1648
last_year: 2023
current_year: 2019
biology: {dynamics: logistic}
log_sd: exact
smallest_abundance: 72

parameters:
  growth_rate: {bounds: [0, 0.11]}
  msyl: {bounds: [0.5, 0.8]}
  abundance: {year: 2019, bounds: [100, 10000]}
  process_variance: {bounds: [6.506e-5, 6.506e-4]}
  catch_position: {bounds: [0, 1]}
  catch_multiplier_sail: {value: 1.6, prior: {distribution: normal, mean: 1.6, sd: 0.04}}
  catch_multiplier_modern: {value: 1.09, prior: {distribution: normal, mean: 1.09, sd: 0.04}}

cpue:
  cpue: {sigma: cv}

files:
  catches: right_whale/catches.csv
  surveys: right_whale/surveys.csv
  cpue: right_whale/cpue.csv
  cpue_correlation: right_whale/cpue_correlation.csv
