# The interim algorithm on a weighted mean of all estimates.
rule: weighted_interim_sla
