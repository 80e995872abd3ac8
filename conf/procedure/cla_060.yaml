# The tuning of the Catch Limit Algorithm to 0.60.
defaults: [cla, _self_]
percentile: 0.5222
