"""The kernel of a large model, which keeps its lanes across paths and loops over the sites."""
