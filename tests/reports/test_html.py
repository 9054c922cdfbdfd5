import json
import os
import re
import subprocess

from support import SAMPLES, vktrace
from support.program import Program

# Runs in the browser, in a copy of the page that allows it.
PROBE = """<script>
const all = selector => [...document.querySelectorAll(selector)];
const under = mark => {
  const box = mark.querySelector("circle").getBoundingClientRect();
  return document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2).closest("g").querySelector("title");
};
document.body.textContent = JSON.stringify({
  lanes: all("svg .name").map(name => name.firstChild.data),
  colours: Object.fromEntries(all("rect").map(bar => [bar.getAttribute("class"), getComputedStyle(bar).fill])),
  arrows: all(".arrow").filter(arrow => arrow.getTotalLength() > 10).length,
  hovered: all(".mark").map(mark => under(mark).textContent),
  fetched: performance.getEntriesByType("resource").length,
});
</script>"""


def in_chromium(page, folder):
    (folder / "probe.html").write_text(re.sub("<meta http-equiv[^>]*>", "", page) + PROBE)
    quiet = ["--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-component-update"]
    command = ["chromium", "--headless", *quiet, *["--no-sandbox"] * (os.geteuid() == 0), "--window-size=1400,1000"]
    command += [f"--user-data-dir={folder / 'profile'}", "--dump-dom", (folder / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])


def test_the_timeline_in_a_browser(tmp_path):
    seen = in_chromium(vktrace("check", SAMPLES / "rerecorded.arrow", "--format", "html").stdout, tmp_path)
    assert (seen["lanes"], seen["arrows"], seen["fetched"]) == (["frame", "hud"], 2, 0)
    assert {"recording", "executable", "invalid"} <= set(seen["colours"])
    assert len(set(seen["colours"].values())) == len(seen["colours"])
    assert [text.split()[2] for text in seen["hovered"]] == [
        "vkCmdExecuteCommands",
        "vkBeginCommandBuffer",
        "vkQueueSubmit",
    ]


def test_the_page_does_not_grow_with_the_trace(trace):
    sizes = []
    for frames in (10, 1000):
        p = Program()
        secondary = p.secondary()
        primary = p.wrapping(secondary)
        for _ in range(frames):
            p.submit(primary)
            p.idle()
        p.free(secondary)
        p.submit(primary)
        page = vktrace("check", p.save(trace), "--format", "html").stdout
        sizes.append(len(page))
    assert re.search(r"1,99\d more changes", page)
    assert sizes[1] < sizes[0] * 1.05
