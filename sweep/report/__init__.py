"""Statistics, figures and the HTML report of a store."""
