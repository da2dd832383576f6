"""The answer of `vne advise`: in sentences, as JSON, for the terminal, and as a page."""
