# Fit several stocks, and refit them to pseudo-data, for later trials to use.
name: condition
starts: 12  # of the search for the best fit
replicates: 100  # bootstrap refits
parameter_sets: null  # in place of refits: a table of parameter sets, or the folder of an earlier conditioning
