"""The state of each job as a page shows it, and the refusal of a command that was given on an older one."""

from collections.abc import Mapping

import numpy as np

from ....shop.kernels.freeze import has_begun
from ....shop.kernels.records import NONE
from ...protocol.commands import JobState
from ...protocol.events import Rejected
from ..state import Floor
from .actions import Action, command_key


def last_commands(actions: Mapping[str, Action]) -> dict[str, str]:
    """By job, the id of the newest command on it that is not undone."""
    in_order = sorted(actions.items(), key=lambda item: item[1].number)
    return {
        action.job: key.removeprefix(command_key("")) for key, action in in_order if action.job and not action.undone
    }


def job_state(floor: Floor, job: str) -> JobState:
    """The floor must have a plan with this job."""
    schedule = floor.schedule
    assert schedule, "a job has a state only in a plan"
    number = schedule.instance.jobs[job]
    _, end, machine, _ = schedule.outcomes[number].tolist()
    rows = schedule.rows[np.flatnonzero(schedule.rows["job"] == number)]
    return JobState(
        machine=None if machine == NONE else schedule.instance.machine_ids[machine],
        begun=bool((has_begun(rows, floor.now) & (rows["end"] > floor.now)).any()),
        finished=end <= floor.now,
        command=last_commands(floor.actions).get(job),
    )


def require_unchanged(floor: Floor, job: str, expected: JobState | None) -> None:
    """Raise Rejected, with what has changed, unless the job is as expected in all the keys that are given."""
    if expected is None:
        return
    state = job_state(floor, job)
    action = floor.actions.get(command_key(state.command or ""))
    changes = {
        "machine": f"it is now on {state.machine}" if state.machine else "it is no longer planned",
        "begun": "it has begun" if state.begun else "it is no longer in its press",
        "finished": "it is finished" if state.finished else "it is open again",
        "command": f"{action.by or 'somebody'} has given the command {state.command}"
        if action
        else "its command is undone",
    }
    given = expected.model_fields_set
    if changed := [
        text for key, text in changes.items() if key in given and getattr(expected, key) != getattr(state, key)
    ]:
        raise Rejected("stale", f"{job} has changed since your page showed it: {'; '.join(changed)}")
