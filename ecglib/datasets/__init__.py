"""Public data sets, their labels, and a simulated stand-in."""
