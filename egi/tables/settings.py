"""The settings that every kind of stock file shares."""

from typing import ClassVar, Literal

from pydantic import Field

from egi.schema import Option, Schema


class ReadingOptions(Schema):
    """How to read tables that would otherwise be ambiguous."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing_counts: Literal["error", "zero"] = "error"
    sheets: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, dict[str, str | list[str] | None]] = Field(default_factory=dict)
    rows: dict[str, dict[str, str | list[str]]] = Field(default_factory=dict)
    add_rows: bool | None = None
    row_is_whale: bool | None = None
    season_year: Literal["first", "second"] | None = None

    must_match_every_filter: ClassVar[bool] = True


class ReadingOfOnePart(ReadingOptions):
    """For one of a table's several files, which need not itself have every value that `rows` asks for."""

    must_match_every_filter: ClassVar[bool] = False


class StockBase(Option):
    paths: ClassVar[tuple[str, ...]] = ("folder", "files.*")

    title: str | None = None
    note: str | None = None
    synthetic: bool = False
    folder: str | None = None  # where its files are; unset, beside the stock file
    reading: ReadingOptions = Field(default_factory=ReadingOptions)
