"""Decoding, numbers and headers: what every text format shares."""
