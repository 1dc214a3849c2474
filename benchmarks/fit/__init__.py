"""`make fit`: refits the parameter table, cross-validates it, and weighs its rules."""
