# For several stocks: test the stock file's management variants with a procedure= (by default cla), and judge them.
defaults: [condition, _self_]
name: implementation
replicates: 100       # bootstrap refits, each with one future; copies of the one set if every parameter is fixed
variants: null        # some of those under stock.management.variants; null: all
survey_noise: true    # false: every future survey is exact
