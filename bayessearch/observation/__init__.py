"""How equilibrium prices become recorded prices. One implementation serves every model."""
