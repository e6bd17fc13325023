"""Runs, series and measurements."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "1", None


def upgrade() -> None:
    def required(kind: type[sa.types.TypeEngine], *names: str) -> list[sa.Column]:  # type: ignore[type-arg]
        return [sa.Column(name, kind, nullable=False) for name in names]

    op.create_table(
        "runs",
        sa.Column("id", sa.Text, primary_key=True),
        *required(sa.Text, "stamp", "plan", "bench", "verdict", "started_at", "summary"),
        *required(sa.Boolean, "simulated", "pinned"),
        *required(sa.Integer, "done", "planned"),
        *required(sa.JSON, "circumstances"),
        sa.Column("review", sa.JSON),
    )
    op.create_table(
        "series",
        sa.Column("id", sa.Text, primary_key=True),
        *required(sa.Text, "plan", "bench", "point", "name", "unit"),
    )
    numbers = ("value", "low", "high", "standard_error", "limit_min", "limit_max")
    op.create_table(
        "measurements",
        sa.Column("series", sa.Text, sa.ForeignKey("series.id"), primary_key=True),
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id"), primary_key=True),
        *(sa.Column(name, sa.Double) for name in numbers),
        *required(sa.Text, "verdict"),
    )
    op.create_index("ix_runs_started_at", "runs", ["started_at"])
    op.create_index("ix_measurements_run", "measurements", ["run"])
