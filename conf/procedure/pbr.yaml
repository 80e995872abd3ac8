# Potential biological removal.
rule: pbr
recovery_factor: 0.5
max_growth: 0.04
