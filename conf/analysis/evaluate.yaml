# A procedure= in closed loop, on the stock's posterior or in a scenario=.
defaults: [catch_limit, mcmc, _self_]
name: evaluate
replicates: 1000    # raise it on a finished folder to carry on
horizon: 100        # years of catches
posterior: null     # a results.zarr to take the draws from; null: sample first
need_growth: 3      # the need rises in a straight line to this many times its start over 100 years
areas: null         # shares of the catch by area; null: the stock's future_catch.areas, or cascading, or recent catches
female_share: null  # null: the stock's future_catch.female_share
survey_interval: 5  # years
survey_cv: 0.2      # as reported to the rule
survey_added_cv: 0  # further noise, which is not reported
survey_bias: 1      # multiplies the scenario's
survey_unbiased: median  # or mean: which of the two is right, for the managed areas' total
catch_cv: 0         # lognormal error, with a mean of 1, between a limit and the catch
share_taken: null   # of the limit and any carry-over, as 0.9, or as {mean: 0.9, sd: 0.1} to vary by year; null: all
threshold: 0.6      # of the pristine level, for the risks
