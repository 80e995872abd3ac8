"""The analyses that set a catch limit, or test or tune a rule for it."""
