"""Set-up chooses a route to MPI that works."""

import os
import subprocess
import sys

from tests.helpers import ROOT, lone_launcher


def test_set_up_passes_over_a_launcher_that_starts_its_ranks_alone(here):
    lone_launcher(here / "lone")
    script = f"""
        source launch/routes.sh
        can_compile() {{ true; }}
        route_lone() {{ route_mpich || route_openmpi || route_own-serial; mpirun={here}/lone; }}
        chosen() {{ echo "$route"; }}
        first_good_route chosen lone mpich openmpi own-serial pip
    """
    path = os.pathsep.join(
        part for part in os.environ["PATH"].split(os.pathsep) if part != os.path.dirname(sys.executable)
    )
    done = subprocess.run(
        ["bash", "-c", script], cwd=ROOT, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert "route lone is no good" in done.stderr
    assert done.stdout.strip() in ("mpich", "openmpi", "own-serial")
