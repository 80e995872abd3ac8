# A private Ray on this machine, on loopback only. Where that cannot be had, the pool.
mode: local
workers: null  # null: one for each core that this process may use
untraced_system: false  # true: start Ray on Windows or macOS too, where its staying on loopback has not been shown
