"""All that the host keeps, in SQLite or PostgreSQL. Nothing here knows of HTTP."""
