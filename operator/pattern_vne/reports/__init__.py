"""A comparison as a terminal table, as JSON and as an HTML page. All three lead with the same sentence."""
