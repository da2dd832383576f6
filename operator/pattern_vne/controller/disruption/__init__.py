"""Taking down healthy pods: the one account of their budgets, repacking, and the choice of victims."""
