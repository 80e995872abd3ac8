# The IWC's Catch Limit Algorithm. The percentiles 0.4020, 0.4629 and 0.5222 are its tunings to 0.72, 0.66 and 0.60.
rule: cla
percentile: 0.4020
slope: 3
survey_correlation: 0       # between the logarithms of any two estimates
cascade: true               # share the limit among areas by their own surveys
grace: null                 # years since the last survey before phase-out; null: 8, or 10 with a six-year block
sex_ratio_adjustment: true
other_deaths: 0             # whales a year killed otherwise by people, which come off the limit
