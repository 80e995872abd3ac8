# Surveys find half the whales.
defaults: [rmp_t1_d1, _self_]
survey_bias: 0.5
