"""The default method: times each receiver line as a whole, on stacks of neighbours."""
