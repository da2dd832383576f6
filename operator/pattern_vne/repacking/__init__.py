"""From a snapshot of a cluster to ordered moves, a bound, and machines to rent. No I/O, and no clock."""
