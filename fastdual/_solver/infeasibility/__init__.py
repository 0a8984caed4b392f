"""Proofs that the rows cannot all hold."""
