# K halves over 100 years.
defaults: [rmp_t1_d1, _self_]
final_K: 0.5
