"""What the program has been told of formats."""

import polars as pl
from polars import col

from vktrace.analyzer.engine.columns import HANDLE, MOMENT, NUMBER, no_rows
from vktrace.analyzer.engine.window import Window, stack, table

_PROPERTIES = {
    "vkGetPhysicalDeviceFormatProperties": "pFormatProperties",
    "vkGetPhysicalDeviceFormatProperties2": "pFormatProperties.formatProperties",
}


def _answers(window: Window, name: str) -> pl.DataFrame:
    calls = window.returned(name)
    linear, optimal = (calls[f"{_PROPERTIES[name]}.{tiling}TilingFeatures"] for tiling in ("linear", "optimal"))
    return calls.select(gpu=col("handle"), format="format", asked=col("done"), format_features=linear | optimal)


@table(
    columns={
        "gpu": (HANDLE, "the physical device"),
        "format": (NUMBER, "the VkFormat"),
        "asked": (MOMENT, "return of the call"),
        "format_features": (NUMBER, "the VkFormatFeatureFlags of its images, with either tiling"),
    },
    commands=_PROPERTIES,
)
def format_features(window: Window) -> pl.DataFrame:
    """One row for each time that the program asks about a format."""
    fresh = [_answers(window, name) for name in window.among(_PROPERTIES)]
    return window.with_earlier(format_features, stack([no_rows(format_features.columns), *fresh]))


@format_features.carry
def _(_window: Window, answers: pl.DataFrame) -> pl.DataFrame:
    return answers.sort("asked").unique(["gpu", "format"], keep="last")
