import json
import os
import shutil
import subprocess
import time

import pytest
from distributed import Client, LocalCluster

from support import SAMPLES, VKTRACE, vktrace


@pytest.fixture
def lab(tmp_path):
    """A night's traces, with one bad file."""
    for night in ("monday", "tuesday", "wednesday"):
        shutil.copytree(SAMPLES, tmp_path / "lab" / night)
    (tmp_path / "lab/BROKEN.ARROW").write_text("oops")
    return tmp_path / "lab"


def test_equal_findings_are_merged_and_a_bad_file_stops_nothing(lab):
    done = vktrace("check", lab, "--format", "json", "--jobs", 2)
    report = json.loads(done.stdout)
    assert [(finding["count"], len(finding["traces"])) for finding in report["findings"]] == [(3, 3)] * 4
    assert [failure["trace"] for failure in report["failures"]] == [str(lab / "BROKEN.ARROW")]
    assert (len(report["traces"]), report["complete"], done.returncode) == (12, False, 2)


def test_a_folder_without_traces(tmp_path):
    done = vktrace("check", tmp_path)
    assert (done.returncode, "no .arrow" in done.stderr) == (2, True)


def test_a_cluster_that_loses_a_worker_gives_the_same_report(lab):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)
        command = [*VKTRACE, "check", lab, "--format", "json", "--scheduler", cluster.scheduler_address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as checking:
            while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
                assert checking.poll() is None
                time.sleep(0.01)
            os.kill(pids[busy[0]], 9)
            on_cluster = checking.communicate(timeout=200)[0]
    assert on_cluster == vktrace("check", lab, "--format", "json", "--jobs", 1).stdout
