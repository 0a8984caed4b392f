"""Front doors that state a user's problem as an objective and constraints."""
