"""From a user's file, name or object to an array or a circuit."""
