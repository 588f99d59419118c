"""Speed and memory beside other packages. Run `make benchmark`."""
