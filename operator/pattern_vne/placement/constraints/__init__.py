"""Where a pod may run, room aside: a file for each rule. `cluster.py` is the door, and `eligibility.py` for a pool."""
