import os
import shutil
import subprocess
import sys
from dataclasses import make_dataclass
from datetime import date

import pytest

from rimewatch.models import packing
from rimewatch.models.packing import pack, packable, unpack
from rimewatch.pipeline.checkpoints import Checkpoints
from rimewatch.warehouse.memory_store import MemoryStore
from tests.fleets import CHECKOUT


@pytest.fixture
def release(monkeypatch):
    """Declare a class as a release of its own would, with nothing left of the last one."""

    def declare(module, *fields):
        monkeypatch.setattr(packing, "_CLASSES", {})
        return packable(make_dataclass("Level", fields, namespace={"__module__": module}))

    return declare


def test_state_survives_the_move_of_its_class(release):
    stored = pack(release("here", "mean_kw", "rows")(1.5, 3))
    moved = release("there", "mean_kw", "rows")
    assert unpack(stored) == moved(1.5, 3)


def test_a_checkpoint_with_other_fields_is_passed_over(release):
    checkpoints = Checkpoints(MemoryStore("s"), "probe/")
    checkpoints.write(date(2024, 2, 1), pack(release("here", "mean_kw", "rows")(1.5, 3)))
    swapped = release("here", "rows", "mean_kw")
    assert checkpoints.last(date.max, unpack) is None
    checkpoints.write(date(2024, 1, 1), pack(swapped(3, 1.5)))
    assert checkpoints.last(date.max, unpack) == (date(2024, 1, 1), swapped(3, 1.5))


READ_ONLY = """
import sys
from rimewatch.cli.main import build_app
build_app()(["--help"], standalone_mode=False)
assert "numba" not in sys.modules
from rimewatch.pipeline.kernel_cache import ensure_kernel_cache
ensure_kernel_cache()
import rimewatch.models.markov as markov
print(markov.__file__)
"""


def test_the_kernels_load_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(CHECKOUT / "rimewatch", tmp_path / "rimewatch")
    # A file in a folder's place stops root too, which permissions would not.
    blocked = tmp_path / "rimewatch" / "models" / "__pycache__"
    shutil.rmtree(blocked, ignore_errors=True)
    blocked.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    result = subprocess.run(
        [sys.executable, "-c", READ_ONLY],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "Commands:" in result.stdout and str(tmp_path) in result.stdout
