# The stock's own posterior, with nothing going wrong.
truth: posterior
