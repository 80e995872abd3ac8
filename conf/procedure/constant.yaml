# The same catch every year.
rule: constant
catch: 0  # whales a year
