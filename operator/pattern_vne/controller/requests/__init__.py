"""A request's way: `life_cycle` says what happens next, and `runner` has it done."""
