"""Which bindings pipelines and shader objects statically use. Both are called programs here.

Shader code is large, so the analysis only notes where it is in the trace. It is read when a question comes up.
"""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import polars as pl
from polars import col

from vktrace.analyzer.engine.chunks import calls_numbered
from vktrace.analyzer.engine.columns import HANDLE, MOMENT, NUMBER, Columns, no_rows
from vktrace.analyzer.engine.commands import command
from vktrace.analyzer.engine.moments import NEVER, call_at, call_of, last_before
from vktrace.analyzer.engine.repeated_arguments import Values, chained, decoded
from vktrace.analyzer.engine.window import Window, member_of, stack, table
from vktrace.analyzer.objects.lifetimes import births, key_of, object_type
from vktrace.analyzer.objects.spirv import Module, Uses, add_use
from vktrace.analyzer.objects.unusable import unusable_objects
from vktrace.formats.reader import TraceFile

_CREATES = (
    "vkCreateComputePipelines",
    "vkCreateGraphicsPipelines",
    "vkCreateRayTracingPipelinesKHR",
    "vkCreateRayTracingPipelinesNV",
    "vkCreateShadersEXT",
)
_PARTS = ("VkPipeline", "VkShaderEXT", "VkShaderModule")
_FRAGMENT, _SPIRV = 0x10, 1  # VkShaderStageFlagBits, VkShaderCodeTypeEXT

THE_PROGRAM: Columns = {
    "program": (HANDLE, "the pipeline or shader object"),
    "made": (MOMENT, "return of the call that created it, if that is in the trace"),
}
# One row for each binding that a program uses. A program of which the trace has no stage has one row with nulls.
STATIC_USES: Columns = THE_PROGRAM | {
    "number": (NUMBER, "the set number"),
    "binding": (pl.UInt32, "the binding"),
    "length": (NUMBER, "how many of its descriptors the shader's variable has"),
    "reach": (NUMBER, "how many of those an instruction may pick"),
}

_KNOWN: WeakKeyDictionary[TraceFile, dict[tuple[int, int], Uses | None]] = WeakKeyDictionary()


@table(
    columns={
        "made": THE_PROGRAM["made"],
        "part": (HANDLE, "a shader module, pipeline or shader object that the call names"),
        "part_made": (MOMENT, "return of the call that had created that"),
    },
    commands=_CREATES,
    steady=True,
)
def _parts(window: Window) -> pl.DataFrame:
    """One row for each shader module or library that programs were made from. Those may be destroyed at once."""
    calls = window.decoded.filter(command.is_in(_CREATES), col("done") < window.end)
    named = calls.select("at", "objects", made="done", device="handle").explode("objects", empty_as_null=False)
    named = named.unnest("objects").filter(col("type").is_in(list(map(object_type, _PARTS))))
    named = named.select("at", "made", part="handle", key=key_of(col("type"), col("handle"), "device"))
    fresh = last_before(named, births(window).select("key", part_made="born"), "key", "part_made")
    return window.with_earlier(_parts, fresh[list(_parts.columns)])


_parts.carry(lambda _window, parts: parts)


def first_program(window: Window) -> int:
    """When the first program was created, or NEVER."""
    return _parts(window)["made"].min() or NEVER  # type: ignore[return-value]


def with_creation(window: Window, binds: pl.DataFrame) -> pl.DataFrame:
    """Adds `made` to rows (key, at) that name programs.

    It is null after a destroy, since a deferred call may have given the handle to a pipeline that the trace lacks.
    """
    is_bound = member_of("key", binds["key"])
    destroyed = unusable_objects(window).filter(is_bound, col("ends") == col("broken"))
    creates = pl.concat([births(window).filter(is_bound)[["key", "born"]], destroyed[["key", "born"]].drop_nulls()])
    changes = stack([creates.select("key", since="born", made="born"), destroyed.select("key", since="broken")])
    return last_before(binds, changes, "key", "since").drop("since")


class _Creations:
    """The calls that created some programs, and all that those were made from."""

    def __init__(self, window: Window, made: pl.Series) -> None:
        wanted, parts = made.unique(), _parts.no_rows
        while not (more := _parts(window).filter(member_of("made", wanted))).equals(parts):
            parts, wanted = more, pl.concat([wanted, more["part_made"].drop_nulls()]).unique()
        self._parts = {(made, part): part_made for made, part, part_made in parts[list(_parts.columns)].iter_rows()}
        numbers = wanted.to_frame("made").select(call_of(col("made"))).to_series()
        calls = calls_numbered(window.trace, numbers, ("command", "handle", "objects", "args", "blob")).frame
        self._rows = {row["call"]: row for row in calls.iter_rows(named=True)}
        self._arguments: dict[int, Values] = {}
        self._modules: dict[bytes, Module] = {}

    def _arguments_of(self, made: int | None) -> Values:
        if made is not None and made not in self._arguments:
            self._arguments[made] = decoded(self._rows[call_at(made)])
        return {} if made is None else self._arguments[made]

    def _of_stage(self, code: Any, stage: Values) -> Uses:
        """A stage whose code the trace lacks, as with a module identifier, uses nothing that could be proven."""
        if not isinstance(code, bytes):
            return {}
        if code not in self._modules:
            self._modules[code] = Module(code)
        return self._modules[code].uses(stage["pName"] or "", stage["stage"])

    def _of_parts(self, made: int, info: Values) -> Iterator[Uses]:
        if "codeType" in info:
            yield self._of_stage(info["pCode"] if info["codeType"] == _SPIRV else None, info)
            return
        discards = (info.get("pRasterizationState") or {}).get("rasterizerDiscardEnable")
        for stage in info.get("pStages") or ([info["stage"]] if "stage" in info else []):
            module = self._arguments_of(self._parts.get((made, stage["module"]))).get("pCreateInfo")
            source = module or chained(stage, "VkShaderModuleCreateInfo")
            yield {} if discards and stage["stage"] == _FRAGMENT else self._of_stage(source.get("pCode"), stage)
        libraries = info.get("pLibraryInfo") or chained(info, "VkPipelineLibraryCreateInfoKHR")
        for library in libraries.get("pLibraries") or ():
            yield self.uses(self._parts.get((made, library)), library) or {}

    def uses(self, made: int | None, program: int) -> Uses | None:
        arguments = self._arguments_of(made)
        outputs = arguments.get("pPipelines") or arguments.get("pShaders") or ()
        info = dict(zip(outputs, arguments.get("pCreateInfos") or (), strict=False)).get(program)
        if made is None or info is None or not (parts := list(self._of_parts(made, info))):
            return None
        found = Uses()
        for part in parts:
            for place, use in part.items():
                add_use(found, place, use)
        return found


def static_uses(window: Window, programs: pl.DataFrame) -> pl.DataFrame:
    """The STATIC_USES of the programs in some rows (program, made)."""
    known = _KNOWN.setdefault(window.trace, {})
    wanted = programs[["made", "program"]].unique().rows()
    if missing := [(made, program) for made, program in wanted if made is not None and (made, program) not in known]:
        creations = _Creations(window, pl.Series([made for made, _ in missing], dtype=MOMENT))
        known.update({(made, program): creations.uses(made, program) for made, program in missing})
    rows: list[tuple[int | None, ...]] = []
    for made, program in wanted:
        if (uses := known.get((made, program))) is None:
            rows.append((program, made, None, None, None, None))
        else:
            rows += [(program, made, *place, *use) for place, use in uses.items()]
    return pl.DataFrame(rows, no_rows(STATIC_USES).schema, orient="row")
