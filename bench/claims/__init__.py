"""The sections of docs/claims.md. Each module has ``main(quick)``."""
