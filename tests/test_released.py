import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / "shared" / "released" / "check.py"


@pytest.mark.slow
@pytest.mark.skipif(not CHECK.is_file(), reason="the record of released names is not distributed")
def test_released_names_and_fits_still_work():
    done = subprocess.run([sys.executable, CHECK], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
