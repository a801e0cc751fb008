"""What the three models of costly search share."""
