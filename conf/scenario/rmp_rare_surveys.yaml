# Surveys come every 10 years.
defaults: [rmp_t1_d1, _self_]
survey_interval: 10
