"""The default method: its policy and its parts."""
