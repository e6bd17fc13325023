"""Alembic runs this, with the connection that `History` gives it."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="hil_version")
with context.begin_transaction():
    context.run_migrations()
