"""Damaged traces. Each function takes a seeded `random.Random`, and writes one file."""

import io

import pyarrow as pa

from support import ROOT, SAMPLES, calls_of
from support.program import Program
from support.verdicts import BROKEN, load_all
from vktrace.formats.jsonl import call_lines, header_line
from vktrace.formats.reader import TraceFile
from vktrace.formats.schema import MemoryWrite
from vktrace.formats.stack_table import site_of

_WORDS = [0, 1, 2, 8, 16, 255, 1 << 16, (1 << 31) - 1, 1 << 31, (1 << 32) - 1]
_JSON = [b"null", b"-1", b"1e999", b"[]", b"{}", b'"x"', b"true", b"99999999999999999999", b"[[[[", b'"\\ud800"']
_CALLER = site_of("game", "0x1a2b0", "cd34", [("Hud::text", "/src/hud.h", 30), ("Hud::rebuild", "/src/hud.cpp", 212)])
_STACKS = [(), _CALLER, site_of("librhi.so", "0x1130", None) + _CALLER]


def _some_program(random):
    load_all()
    program = Program()
    if random.random() < 0.2:
        program.calls = calls_of(random.choice(sorted(SAMPLES.glob("*.arrow"))))
    else:
        random.choice(BROKEN)(program)
        program.calls = [call._replace(stack=_STACKS[number % 3]) for number, call in enumerate(program.calls)]
    return program


def _scrambled(random, data):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8]) * bool(data)):
        at = random.randrange(len(data))
        if random.random() < 0.3:
            data[at] ^= 1 << random.randrange(8)
        elif (at := at // 4 * 4) + 4 <= len(data):
            data[at : at + 4] = random.choice([*_WORDS, random.randrange(len(data))]).to_bytes(4, "little")
    return bytes(data[: random.randrange(len(data))] if data and random.random() < 0.1 else data)


def _mangled(random, call, other):
    changes = [
        *[{"args": _scrambled(random, call.args)}] * 8,
        {"args": other.args},
        {"command": other.command},
        {"handle": random.choice([0, other.handle])},
        {"objects": random.choice([(), other.objects, call.objects[::-1]])},
        {"span": random.choice([None, *_WORDS]), "thread": random.choice([0, 2])},
        {"result": random.choice([None, -4, -1, 2])},
        {
            "memory": (
                MemoryWrite(random.choice([0, *(h for _, h in other.objects)]), random.choice(_WORDS), b"x" * 64),
            )
        },
    ]
    return call._replace(**random.choice(changes))


def damaged_calls(random, path, program=None):
    """A sound file whose calls are nonsense."""
    program = program or _some_program(random)
    calls = program.calls
    for _ in range(random.choice([1, 2, 4, 12])):
        at, other = max(random.randrange(len(calls)) for _ in range(2)), random.choice(calls)
        calls[at : at + 1] = random.choice([[_mangled(random, calls[at], other)]] * 8 + [[other, calls[at]], [other]])
    program.save(path, batch_rows=random.choice([8, 1000]))


def damaged_file(random, path):
    path.write_bytes(_scrambled(random, _some_program(random).save(path).read_bytes()))


def damaged_arrow(random, path):
    """No checksum and no compression stands between the damage and the reader."""
    table, sink = pa.ipc.open_file(_some_program(random).save(path).read_bytes()).read_all(), io.BytesIO()
    with pa.ipc.new_file(sink, table.schema.remove_metadata()) as writer:
        writer.write_table(table)
    path.write_bytes(_scrambled(random, sink.getvalue()))


def damaged_text(random, text):
    for _ in range(random.choice([1, 3])):
        start = text.find(b":", random.randrange(len(text))) + 1
        text = text[:start] + random.choice(_JSON) + text[max(text.find(b",", start), start) :]
    return _scrambled(random, text) if random.random() < 0.2 else text


def damaged_dump(random, path):
    with TraceFile(_some_program(random).save(path)) as trace:
        lines = [header_line(trace, False)]
        lines += [line for number, call in enumerate(trace.read_calls()) for line in call_lines(number, call, trace)]
    path.write_bytes(damaged_text(random, "\n".join(lines).encode()))


def damaged_conversion(random, path):
    path.write_bytes(damaged_text(random, (ROOT / "tests/fixtures/gfxreconstruct-1.0.json").read_bytes()))
