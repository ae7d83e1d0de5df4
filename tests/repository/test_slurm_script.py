"""The script that sets up Slurm on one machine leaves an existing installation alone."""

import os
import subprocess


def test_the_slurm_script_refuses_an_existing_set_up(root, tmp_path):
    existing = tmp_path / "slurm.conf"
    existing.write_text("theirs")
    environment = os.environ | {"SLURM_CONF": str(existing)}
    script = root / "profiles/slurm/loopback.sh"

    result = subprocess.run(["bash", script], env=environment, capture_output=True, text=True)

    assert result.returncode == 1
    assert "Refusing to touch" in result.stderr
    assert existing.read_text() == "theirs"
