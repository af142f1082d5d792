"""What a user may say about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Holds options, each of which is the `problem.*` key of the same name; None means "work it out or
    refuse".
    """

    format: str | None = None
    sense: str | None = None
    vartype: str | None = None
    duplicates: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    columns: list[str] | None = None
    states: int | None = None
    task: str | None = None
