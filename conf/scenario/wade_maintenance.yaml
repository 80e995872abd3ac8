# @package _global_
# Wade's (1998) test of maintenance: from 0.5 of K, 95% of replicates should be above half of K after 20 years.
scenario:
  truth: logistic
  growth_rate: 0.04
  initial_depletion: 0.5
analysis:
  horizon: 20
  block: 4
  survey_interval: 4
  survey_unbiased: mean
  threshold: 0.5
