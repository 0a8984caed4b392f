"""Tables with given margins: balancing, gravity models and optimal transport."""
