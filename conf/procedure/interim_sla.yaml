# The interim strike limit algorithm: 2% of a low bound on the latest estimate, or the need if less.
rule: interim_sla
