"""Refinement to a target error: which runs to make, and the answer that they give together."""

from mpisim.refine.continuous import ContinuousGoal
from mpisim.refine.goal import Goal
from mpisim.refine.pursuit import Pursuit
from mpisim.settings.config import Config


def pursue(config: Config) -> Pursuit:
    """The start of the work on a run that has a target error."""
    return ContinuousGoal(config) if config.continuous else Goal(config)
