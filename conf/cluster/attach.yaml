# A running Ray cluster.
mode: attach
address: auto   # the head's host:port; auto: RAY_ADDRESS, or the cluster started on this machine
workers: null   # null: every core, and a demand for more while there is work for them
patience: 3600  # seconds to wait with no worker at all
mix_processors: false  # true: also use nodes with another kind of processor, whose last bits differ
