"""The tables of the first release. A new database gets today's from `schema`, with no migration."""

revision = "0001"
down_revision = None
