# The stock's own posterior, with nothing going wrong.
truth: posterior
other_deaths: null  # whales a year that die by other human causes, whatever the rule; null: the procedure's other_deaths
