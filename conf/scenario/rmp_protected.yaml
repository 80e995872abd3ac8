# 25 years of protection come before management.
defaults: [rmp_t1_r1, _self_]
protection_years: 25
