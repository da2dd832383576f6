"""How near `vne advise` comes to the fewest nodes and the lowest rent."""
