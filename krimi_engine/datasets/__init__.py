"""The shipped data and the simulations."""
