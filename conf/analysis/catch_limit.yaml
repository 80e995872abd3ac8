# Today's limit under a procedure=, from the stock's catches and surveys.
name: catch_limit
need: null     # whales a year, for the strike limit algorithms
block: 5       # years that one limit is set for
managed: null  # the areas that the rule sees together; null: those where the catch is to be taken, or else all
replay: null   # REPLICATE:YEAR, to call a rule of your own once, as its error message says
