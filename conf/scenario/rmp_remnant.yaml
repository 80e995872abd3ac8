# Management starts at 5% of K.
defaults: [rmp_t1_r1, _self_]
initial_depletion: 0.05
