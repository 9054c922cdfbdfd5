"""Commands that name the device address of a buffer which is gone."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, OF_A_CALL, only
from vktrace.analyzer.engine.moments import NEVER, entry, last_before
from vktrace.analyzer.engine.window import Window, table
from vktrace.analyzer.objects.addresses import GET_ADDRESS, address_ranges, named_addresses
from vktrace.analyzer.recordings.command_buffers import THE_BUFFER, THE_RECORDING, in_recordings
from vktrace.analyzer.recordings.dependencies import within

_RANGE, _ADDRESS = ["device", "first", "size"], ["device", "address"]


@table(
    columns={
        **OF_A_CALL,
        **THE_BUFFER,
        **THE_RECORDING,
        **only(named_addresses.columns, "address"),
        **only(address_ranges.columns, "retrieved"),
        "object": (HANDLE, "the last buffer that had the address"),
        "culprit": (MOMENT, "entry of the call that destroyed it"),
        "named_at": (MOMENT, "the last moment at which it had its debug name"),
    },
    commands=[GET_ADDRESS],
)
def dead_addresses(window: Window) -> pl.DataFrame:
    """One row for each command that names an address which buffers once had, and which none has now."""
    named = window.extracted(named_addresses)
    # A trace that starts mid-run may lack the retrieval of an address from the buffer that has it now.
    if named.is_empty() or window.trace.info.mid_run or not (address_ranges(window)["ends"] < NEVER).any():
        return dead_addresses.no_rows
    ranges = address_ranges(window)
    uses = in_recordings(window, named.with_columns(at=entry(col("call"))))
    ended = ranges.filter(col("ends") < NEVER)[_RANGE].unique()
    in_question = within(ended, uses[_ADDRESS].unique())[_ADDRESS].unique()

    # Of the buffers that have had an address so far, the one that ends last decides.
    owners = within(ranges, in_question).sort("retrieved", "object")
    owners = owners.filter(col("ends") == col("ends").cum_max().over(_ADDRESS))
    found = last_before(uses, owners.select(*_ADDRESS, "object", "retrieved", culprit="ends"), _ADDRESS, "retrieved")
    found = found.filter(col("culprit") < col("at")).sort("at", "address").unique("at", keep="first")
    return found.with_columns(named_at="culprit").select(*dead_addresses.columns)
