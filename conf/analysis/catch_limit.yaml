# Today's limit under a procedure=, from the stock's catches and surveys.
name: catch_limit
need: null           # whales a year, for the strike limit algorithms
need_growth: 1       # the need rises in a straight line to this many times its start over 100 years
cap_at_need: false   # true: no rule takes more than the need, as in the IWC's trials
block: 5             # years that one limit is set for
first_catches: null  # catches already decided for the first years, before the rule takes over
carry_over: null     # of unused strikes, as {years: 3, most: 15, unused: [4, 20]}; most_share caps by the year's limit
survey_lag: 1        # years from a survey until a limit can use it; those of years with catches on record are known
managed: null        # the areas that the rule sees together; null: those where the catch is to be taken, or else all
replay: null         # REPLICATE:YEAR, to call a rule of your own once, as its error message says
