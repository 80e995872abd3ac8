# r, or the logistic growth rate, halves over 100 years.
defaults: [posterior, _self_]
final_productivity: 0.5
