# Future surveys find half as many whales again as there are.
defaults: [posterior, _self_]
survey_bias: 1.5
