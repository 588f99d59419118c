"""The array layer: no labels, no pandas. The simulations call it directly."""
