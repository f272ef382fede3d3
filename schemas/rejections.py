"""Why a record was not counted."""

from typing import Literal, get_args

Reason = Literal[
    "tombstone",
    "not_utf8",
    "not_json",
    "not_framed",
    "unknown_schema",
    "not_schema",
    "bad_change",
    "no_before",
    "truncated_table",
    "bad_row",
    "over_limit",
    "bad_filter",
    "no_key",
    "bad_key",
    "no_increment",
    "bad_increment",
    "bad_sign",
    "no_time",
    "bad_time",
    "function_raised",
    "bad_update",
    "repeated_snapshot",
    "unwrapped_change",
    "repeated_transaction",
    "bad_compression",
    "no_row_id",
    "unknown_row",
    "unavailable_value",
    "unreadable",
]
REASONS: tuple[Reason, ...] = get_args(Reason)


class RejectedError(Exception):
    """One record cannot be read. It is set aside, and its neighbours are counted as usual."""

    def __init__(self, reason: Reason, detail: str, public: str | None = None) -> None:
        """`public` takes the detail's place in topics and logs, if that may quote what no monitor reads."""
        super().__init__(detail)
        self.reason: Reason = reason
        self.detail = detail
        self.public = detail if public is None else public
