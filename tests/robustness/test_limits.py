"""Small files that ask for much are refused at once, under a cap on memory and time."""

import gzip
import resource
import struct

import pyarrow as pa
import pytest

from support import SAMPLES, check_json, vktrace
from support.program import SIMULTANEOUS, Program, chained


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def refusal(*arguments):
    done = vktrace(*arguments, preexec_fn=capped)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    return done.stderr


def test_a_batch_that_claims_terabytes(trace):
    table = pa.ipc.open_file(SAMPLES / "clean.arrow").read_all()
    with pa.ipc.new_file(trace, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    frame = b"\x28\xb5\x2f\xfd"
    trace.write_bytes(
        trace.read_bytes().replace(struct.pack("<q", 4 * len(table)) + frame, struct.pack("<q", 1 << 42) + frame)
    )
    assert "GiB" in refusal("check", trace)


def test_compressed_json_that_inflates(tmp_path):
    (tmp_path / "bomb.json.gz").write_bytes(gzip.compress(b" " * (1 << 24)) * 200)
    assert "hold no record" in refusal("check", tmp_path / "bomb.json.gz")


@pytest.mark.parametrize("command", ["check", "replay"])
def test_a_chain_that_leads_to_itself(trace, null_driver, monkeypatch, command):
    p = Program()
    p.begin(p.allocate(secondary=True), pNext=chained("TILE_MEMORY_BIND_INFO_QCOM"))
    args = p.calls[-1].args
    p.calls[-1] = p.calls[-1]._replace(args=args[:-16] + struct.pack("<II", len(args) - 24, 1) + args[-8:])
    monkeypatch.setenv("VK_ICD_FILENAMES", null_driver["VK_ICD_FILENAMES"])
    assert "already in use" in refusal(command, p.save(trace))


def test_secondaries_that_execute_each_other(trace):
    p = Program()
    p.allow_nesting()
    one, other = p.open_secondary(), p.open_secondary()
    p.execute(one, other, one)
    p.submit(p.wrapping(p.end(p.execute(other, p.end(one)))))
    assert [finding["id"][-5:] for finding in check_json(p.save(trace))["findings"]] == ["00089"]


def test_nesting_beyond_any_driver(trace):
    p = Program()
    inner = p.secondary(SIMULTANEOUS)
    for _ in range(100):
        inner = p.end(p.execute(p.open_secondary(SIMULTANEOUS), inner, inner))
    assert "nested more than 64 deep" in refusal("check", p.save(trace))


def test_a_count_beyond_its_call(trace):
    p = Program()
    p.execute(p.primary(), p.secondary())
    args = p.calls[-1].args
    p.calls[-1] = p.calls[-1]._replace(args=args[:12] + b"\xff" * 4 + args[16:])
    assert "longer than its call" in refusal("check", p.save(trace))
