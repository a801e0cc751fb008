"""What every model and every fit shares."""
