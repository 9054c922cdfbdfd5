import json
import re
import subprocess
from pathlib import Path

import pytest

from support.filled import everything
from vktrace.formats.decode import decode
from vktrace.formats.encode import encode
from vktrace.formats.errors import ArgumentError
from vktrace.formats.registry import registry


def encoded(name, **values):
    return encode(registry().command(name), values)


def test_every_command_and_struct_survives_encoding():
    for name, values in everything():
        call = encoded(name, **values)
        assert decode(call) == values, name
        assert encoded(name, **json.loads(json.dumps(decode(call, symbolic=True)))) == call, name


def test_layouts_are_those_of_the_system_headers(tmp_path):
    header = Path("/usr/include/vulkan/vulkan_core.h").read_text()
    checks = []
    for name, body in re.findall(r"typedef (?:struct|union) (\w+) \{(.*?)\}", header, re.DOTALL):
        if name in registry().names("struct"):
            layout = registry().struct(name)
            if body.count(";") >= len(layout.members):
                checks.append(f'_Static_assert(sizeof({name}) == {layout.size}, "");')
            members = [m for m in layout.members if re.search(rf" {m.name}[;\[]", body)]
            checks += [f'_Static_assert(offsetof({name}, {m.name}) == {m.offset}, "");' for m in members]
    assert len(checks) > 3000
    (tmp_path / "layout.c").write_text("#include <vulkan/vulkan_core.h>\n" + "\n".join(checks))
    subprocess.run(["cc", "-fsyntax-only", tmp_path / "layout.c"], check=True)


def test_counts_and_stypes_are_filled_in():
    submit = decode(encoded("vkQueueSubmit", queue=1, pSubmits=[{"pCommandBuffers": [5, 6]}]), symbolic=True)
    assert submit["submitCount"] == 1
    assert submit["pSubmits"][0]["commandBufferCount"] == 2
    assert submit["pSubmits"][0]["sType"] == "VK_STRUCTURE_TYPE_SUBMIT_INFO"


def test_shader_code_goes_to_the_blob():
    call = encoded("vkCreateShaderModule", device=1, pCreateInfo={"pCode": b"SPIR-V!!"})
    assert call.blob == b"SPIR-V!!"
    assert b"SPIR" not in call.args


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            {"pSubmits": [{}, {"pWaitDstStageMask": ["TOP"]}]},
            r"pSubmits\[1\].pWaitDstStageMask\[0\]: 'TOP' is no value",
        ),
        ({"pSubmits": [{"fence": 1}]}, r"pSubmits\[0\].fence: VkSubmitInfo has no such member"),
        ({"submitCount": -1}, "submitCount: -1 does not fit"),
        ({"pSubmits": [{"pNext": {"sType": 77777}}]}, r"pSubmits\[0\].pNext: 77777 is no sType"),
    ],
)
def test_a_value_that_does_not_fit_is_named(values, message):
    with pytest.raises(ArgumentError, match=message):
        encoded("vkQueueSubmit", **values)


def test_a_pnext_cycle_is_refused():
    call = encoded("vkCreateFence", pCreateInfo={"pNext": {"sType": "VK_STRUCTURE_TYPE_EXPORT_FENCE_CREATE_INFO"}})
    link = len(call.args) - 24
    args = bytearray(call.args)
    args[link + 8 : link + 12] = link.to_bytes(4, "little")
    with pytest.raises(ArgumentError, match="already in use"):
        decode(call._replace(args=bytes(args)))
