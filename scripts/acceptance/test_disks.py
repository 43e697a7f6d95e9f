"""A full and a read-only file system, each mounted for the test alone."""

import shlex

from support import EXAMPLES, run

SMALL = "--set verify.duration=2 --set verify.checkpoint_seconds=0"
VERIFY = f"backforce verify {shlex.quote(str(EXAMPLES / 'cantilever.toml'))} {SMALL} -o disk/a.h5"


def on_small_disk(script):
    mount = "mkdir -p disk; mount -t tmpfs -o size=20m tmpfs disk"
    return run("unshare", "--mount", "bash", "-ec", f"{mount}\n{script}").succeeded()


def test_a_disk_that_fills_up_damages_nothing(root):
    for free_kb in (0, 8, 60, 300):
        ended = on_small_disk(f"""
            {VERIFY} --set verify.realisations=16 >/dev/null 2>&1
            cp disk/a.h5 before.h5
            head -c 30m /dev/zero >disk/filler 2>/dev/null || truncate -s -{free_kb}K disk/filler
            {VERIFY} --set verify.realisations=64 --resume || echo "status $?"
            cmp disk/a.h5 before.h5
            rm disk/filler
            {VERIFY} --set verify.realisations=64 --resume >/dev/null 2>&1
            ls -A disk
        """)
        assert ended.out.split() == ["status", "2", "a.h5", "a.html"], ended.err
        assert "no space left on device" in ended.err.splitlines()[-1]
        assert "Traceback" not in ended.err


def test_a_read_only_folder_is_refused_before_the_work(root):
    ended = on_small_disk(f'mount -o remount,ro disk; {VERIFY} || echo "status $?"')
    assert ended.out == "status 2\n"
    assert ended.err.startswith("backforce: cannot write disk/a.h5: read-only file system")
