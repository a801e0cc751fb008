"""Drawing from a posterior with a library's NUTS."""
