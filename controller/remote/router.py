"""Merges the commands from the page and from the broker into one queue for the control loop."""

from collections.abc import Callable

from controller.remote.command_queue import ENDED, CommandQueue
from controller.remote.id_file import IdFile
from controller.remote.messages import Answer, CommandSource, Refusal, RemoteCommand
from controller.remote.preparation import Preparation
from controller.remote.validator import Refused
from hees.rig import Rig

OutcomeHandler = Callable[[RemoteCommand, Refusal | None], None]


class CommandRouter:
    """Routes each command's outcome to its source, with the latest known state and policy."""

    def __init__(self, send: Callable[[RemoteCommand], bool], ids: IdFile | None, rig: Rig) -> None:
        self.outcome_handlers: dict[CommandSource, OutcomeHandler] = {}
        self._state, self._policy = "idle", ""
        self._queue = CommandQueue(send, self._on_outcome)
        self._preparation = Preparation(ids, rig, self._queue.submit, self._on_outcome)
        self._ended = False

    def submit(self, command: RemoteCommand) -> None:
        self._preparation.submit(command)
        if self._ended:
            self.end()

    def take_answer(self, answer: Answer) -> None:
        self._state, self._policy = answer.state, answer.policy
        self._queue.answered(answer)

    def take_status(self, state: str, policy: str) -> None:
        self._state, self._policy = state, policy
        self._queue.advance()

    def ack(self, command: RemoteCommand | Refused, refusal: Refusal | None) -> dict[str, object]:
        """What the sender of a command is told."""
        return {
            "id": command.id,
            "action": command.action,
            "reason": refusal and refusal.reason,
            "accepted": refusal is None,
            "message": refusal and refusal.message,
            "state": self._state,
            "policy": self._policy or None,
        }

    def end(self) -> None:
        self._ended = True
        self._queue.end()
        self._preparation.refuse_all(ENDED)

    def _on_outcome(self, command: RemoteCommand, refusal: Refusal | None) -> None:
        self.outcome_handlers[command.source](command, refusal)
