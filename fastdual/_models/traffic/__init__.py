"""Trip tables and routes that agree with what is seen on a network."""
