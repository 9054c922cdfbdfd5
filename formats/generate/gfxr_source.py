"""GFXReconstruct's call IDs and encodings in C: the tables of `native/gfxr/forms.h`."""

from collections.abc import Iterator
from pathlib import Path

from vktrace.formats.encode import handle_type
from vktrace.formats.generate.c_source import BANNER, c_table
from vktrace.formats.generate.gfxr_encodings import BY_MEMBER, BY_TYPE, IGNORED, OLDER, Encoding, Form
from vktrace.formats.registry import Member, Registry, Struct

_REPORTED_TYPE = "VkDebugReportObjectTypeEXT"


def call_ids() -> dict[int, str]:
    lines = Path(__file__).with_name("gfxr_call_ids.txt").read_text("ascii").splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    return {number: name for first, *names in rows for number, name in enumerate(names, int(first, 16))}


def form_of(owner: Struct, member: Member, path: str) -> Form:
    if member.bitfields:
        return Form(Encoding.BITFIELDS, "".join(f"\\{width:03o}" for _, width in member.bitfields))
    if member.selector and owner.member(member.selector).type == _REPORTED_TYPE:
        return Form(Encoding.REPORTED_HANDLE)
    return BY_MEMBER.get(path) or BY_TYPE.get(member.type, Form())


def _member_forms(owner: Struct, name: str) -> list[str]:
    """A row for each member, or none if all are regular. `name` is that of a command that is no alias."""
    rows, is_regular = [], True
    for member in owner.members:
        path = f"{name}.{member.name}"
        form = form_of(owner, member, path)
        is_regular &= form == Form() and path not in OLDER and path not in IGNORED
        forms = ", ".join(f'{{AS_{each.encoding.name}, "{each.detail}"}}' for each in (form, OLDER.get(path, form)))
        rows.append(f"{{{forms}, {IGNORED.get(path, 0)}}}")
    return [] if is_regular else rows


def _form_tables(declaration: str, owners: list[tuple[Struct, str]]) -> Iterator[str]:
    irregular = {owner.name: rows for owner, name in owners if (rows := _member_forms(owner, name))}
    for name, rows in irregular.items():
        yield "static " + c_table(f"member_form forms_{name}", rows)
    yield c_table(declaration, (f"forms_{owner.name}" if owner.name in irregular else "0" for owner, _ in owners))


def _reported_types(registry: Registry) -> list[str]:
    owner = registry.struct("VkDebugMarkerObjectNameInfoEXT")
    values = registry.enum(_REPORTED_TYPE).names
    return [f"{{{value}, {handle_type(registry, owner, owner.member('object'), value)}}}" for value in values]


def gfxr_tables_source(registry: Registry) -> str:
    ids, reported = call_ids(), _reported_types(registry)
    calls = []
    for name in map(ids.get, range(min(ids), max(ids) + 1)):
        command = f"CMD_{name}" if name and registry.has_command(name) else -1
        calls.append(f'{{{command}, "{name or ""}"}}')
    structs = [(registry.struct(name), name) for name in registry.names("struct")]
    commands = [(command.params, command.canonical) for command in map(registry.command, registry.names("command"))]
    parts = [
        BANNER,
        '#include "gfxr/ignored.h"',
        c_table("call_id call_ids", calls),
        f"const uint32_t first_call_id = {min(ids)}, call_id_count = {len(calls)};",
        *_form_tables("member_form *const struct_forms", structs),
        *_form_tables("member_form *const command_forms", commands),
        c_table("reported_type reported_types", reported),
        f"const uint32_t reported_type_count = {len(reported)};",
    ]
    return "\n".join(parts) + "\n"
