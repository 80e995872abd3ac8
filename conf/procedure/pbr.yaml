# Potential biological removal.
rule: pbr
recovery_factor: 0.5
max_growth: 0.04
percentile: 0.2  # of the latest estimate's distribution, which is the minimum abundance
