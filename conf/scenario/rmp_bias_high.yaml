# Surveys find half as many whales again as there are.
defaults: [rmp_t1_d1, _self_]
survey_bias: 1.5
