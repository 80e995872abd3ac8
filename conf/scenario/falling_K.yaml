# K halves over 100 years.
defaults: [posterior, _self_]
final_K: 0.5
