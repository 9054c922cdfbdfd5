"""Imports damaged .gfxr files: `python -m support.gfxr_damage FOLDER COUNT [CAPTURE...]`. Counts the outcomes."""

import json
import struct
import sys
from collections import Counter
from pathlib import Path
from random import Random

from support import gfxr_samples
from support.gfxr import COMPRESSIONS, Capture
from vktrace.formats.errors import TraceError
from vktrace.formats.importing.convert import import_trace
from vktrace.formats.reader import TraceFile

TELLING = [0, 1, 2, 3, 0x42, 0xC2, 0xC4, 0xCA, 0x1E0, 255, 1 << 16, 1 << 22, (1 << 31) - 1, 1 << 31, (1 << 32) - 1]


def damaged_bytes(random, data):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        at = random.randrange(len(data) + 1)
        match random.randrange(8):
            case 0:
                data[at : at + 1] = random.randbytes(1)
            case 1:
                del data[at : at + random.choice([1, 4, 8, len(data)])]
            case 2:
                data[at:at] = data[random.randrange(len(data) + 1) :][: random.choice([4, 20, 200])]
            case 3:
                data[at & ~3 : (at & ~3) + 8] = struct.pack("<Q", random.choice(TELLING) << random.choice([0, 32]))
            case _:
                data[at & ~3 : (at & ~3) + 4] = struct.pack("<I", random.choice(TELLING))
    return bytes(data)


def damaged_blocks(random, blocks):
    """The framing and the compression stay sound, so that the damage reaches what lies within."""
    start = random.randrange(max(len(blocks) - 100, 1))
    blocks = blocks[start : start + 100]
    for _ in range(len(blocks) // random.choice([2, 10, 20]) + 1):
        at, other = random.randrange(len(blocks)), random.choice(blocks)
        kind, fields, data = blocks[at]
        blocks[at] = random.choice(
            [
                *[(kind, fields, data and damaged_bytes(random, data))] * 4,
                (kind, damaged_bytes(random, fields), data),
                (kind, fields, other[2]),
                other,
            ]
        )
    capture = Capture()
    capture.blocks = blocks
    return capture.content(random.choice(["none", *COMPRESSIONS]))


def outcome(path, trace, calls_only):
    try:
        import_trace(path, trace, calls_only=calls_only)
    except TraceError:
        return "refused"
    with TraceFile(trace) as imported:
        for batch in imported.batches:
            imported.arrow_batch(batch)  # which validates it
        return "whole" if imported.complete and not imported.info.losses else "in part"


def main(folder, count, *captures):
    samples = [gfxr_samples.every_call(), gfxr_samples.trimmed(), gfxr_samples.with_descriptors()]
    files = [sample.content(compression) for sample in samples[1:] for compression in COMPRESSIONS]
    files += [Path(name).read_bytes() for name in captures]
    outcomes, path = Counter(), Path(folder, "damaged.gfxr")
    for seed in range(int(count)):
        random = Random(seed)
        within = damaged_blocks(random, random.choice(samples).blocks) if seed % 3 else None
        path.write_bytes(within or damaged_bytes(random, random.choice(files)))
        print(f"seed {seed}", file=sys.stderr)
        outcomes[outcome(path, path.with_suffix(".arrow"), calls_only=seed % 5 == 0)] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
