# Norway's alternative tuning of the Catch Limit Algorithm.
defaults: [cla, _self_]
percentile: 0.5
slope: 4.7157
