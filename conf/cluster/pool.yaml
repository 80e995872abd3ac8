# Every core of this machine, without Ray. It starts sooner, and works on any system.
mode: pool
workers: null  # null: one for each core that this process may use
