"""Drawing from a posterior that has shared parameters, and parameters of single markets."""
