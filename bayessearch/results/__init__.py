"""Tables, curves and checks, computed from draws or estimates."""
