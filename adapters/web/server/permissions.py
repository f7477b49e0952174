"""What each role may command."""

from ....daemon.floor.commands.actions import command_key
from ....daemon.floor.state import Floor
from ....daemon.protocol.commands import Command, Correction, StateCommand, Undo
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
    match command:
        case StateCommand() | Correction() if command.machine in user.machines:
            return None
        case StateCommand() | Correction():
            return f"{user.name} may report only with a `machine` among {', '.join(user.machines)}"
        case Undo():
            action = floor.actions.get(command_key(command.undo))
            return None if action and action.by == user.name else "an operator may undo only their own commands"
    return "only a planner may give this command"
