# The tuning of the Catch Limit Algorithm to 0.66.
defaults: [cla, _self_]
percentile: 0.4629
