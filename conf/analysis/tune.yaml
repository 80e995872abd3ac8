# Solve one setting of a procedure= so that a statistic of the closed loop meets a target.
defaults: [evaluate, _self_]
name: tune
parameter: percentile  # a key of the procedure
target: 0.72
statistic: median_final_depletion  # median_, lower_ (5%) or mean_, then the name of a statistic
component: null  # null: mature in the IWC's trials, and one_plus for a stock
bounds: null     # null: all the values that the setting can take
