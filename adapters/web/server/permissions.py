"""What each role may command."""

from ....daemon.floor.commands.actions import command_key
from ....daemon.floor.state import Floor
from ....daemon.protocol.commands import Command, PressCommand, Undo
from .users import Account


def why_forbidden(user: Account, command: Command, floor: Floor) -> str | None:
    """None if the user may give this command. The floor itself holds a correction to the machine that it names."""
    if user.role == "planner":
        return None
    if user.role == "viewer":
        return "a viewer may only read the board"
    namesake = floor.actions.get(command_key(command.id or ""))
    if namesake and namesake.by != user.name:  # it would take that command's place among those that can be undone
        return f"the id {command.id!r} is that of somebody else's command"
    presses = ", ".join(user.machines)
    if isinstance(command, PressCommand):
        is_own = command.machine in user.machines
        return None if is_own else f"{user.name} may report only with a `machine` among {presses}"
    if isinstance(command, Undo):
        action = floor.actions.get(command_key(command.undo))
        is_own = action is not None and action.press in user.machines
        return None if is_own else f"{user.name} may undo only the recent reports for {presses}"
    return "only a planner may give this command"
