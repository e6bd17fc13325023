"""The database's tables as they stand. A change here needs a migration."""

from sqlalchemy import JSON, Boolean, Column, Double, ForeignKey, Integer, MetaData, Table, Text

METADATA = MetaData()
RUNS = Table(
    "runs", METADATA,
    Column("id", Text, primary_key=True),  # its folder's name
    Column("stamp", Text, nullable=False),  # of its files, when they were last read
    Column("plan", Text, nullable=False),
    Column("bench", Text, nullable=False),
    Column("verdict", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("pinned", Boolean, nullable=False),
    Column("started_at", Text, nullable=False, index=True),
    Column("done", Integer, nullable=False),
    Column("planned", Integer, nullable=False),
    Column("summary", Text, nullable=False),
    Column("circumstances", JSON, nullable=False),
    Column("review", JSON),
)  # fmt: skip
SERIES = Table(
    "series", METADATA,
    Column("id", Text, primary_key=True),  # a hash, so that links outlive a rebuild
    Column("plan", Text, nullable=False),
    Column("bench", Text, nullable=False),
    Column("point", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("unit", Text, nullable=False),
)  # fmt: skip
VALUES = Table(
    "measurements",
    METADATA,
    Column("series", Text, ForeignKey("series.id"), primary_key=True),
    Column("run", Text, ForeignKey("runs.id"), primary_key=True, index=True),
    *(
        Column(name, Double)
        for name in ("value", "low", "high", "standard_error", "limit_min", "limit_max")
    ),
    Column("verdict", Text, nullable=False),
)
