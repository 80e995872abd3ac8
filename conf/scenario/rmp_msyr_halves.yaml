# MSYR halves over 100 years.
defaults: [rmp_t1_d1, _self_]
final_productivity: 0.5
