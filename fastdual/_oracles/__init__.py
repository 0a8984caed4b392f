"""The smooth part of the dual, for each way in which a problem can be stored."""
