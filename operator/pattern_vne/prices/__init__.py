"""What machines cost: the built-in lists, a user's list over them, and the types that could be rented."""
