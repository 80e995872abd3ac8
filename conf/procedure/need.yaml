# Whatever is needed (analysis.need).
rule: need
