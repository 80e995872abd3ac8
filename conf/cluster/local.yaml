# A private Ray on this machine, on loopback only.
mode: local
workers: null  # null: one for each core
untraced_system: false  # true: start Ray on Windows or macOS too, where its staying on loopback has not been shown
