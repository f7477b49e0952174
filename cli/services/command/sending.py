"""The sending of one command on the topic `commands`, and the wait for its answer."""

from typing import Any

from ....adapters.mqtt.client import MqttClient
from ....daemon.protocol.commands import Command
from ....daemon.protocol.encoding import encode
from ....daemon.protocol.transport import Message, Topics, describe_refusals, json_fields
from ...settings import ServiceSettings
from ..listener import CONNECT_SECONDS, RETAINED_SECONDS, Listener


class _AnswerListener(Listener):
    """Picks one command's notice or rejection out of all that the daemon says."""

    def __init__(self, client: MqttClient, topics: Topics, command_id: str | None) -> None:
        super().__init__(client, topics)
        self._command_id = command_id
        self.answer: dict[str, Any] = {}

    def on_message(self, message: Message) -> None:
        if self.answer or message.retained:
            return
        fields = json_fields(message.payload)
        if message.topic == self.topics.rejected and fields.get("id") == self._command_id:
            self.answer = {"reason": fields.get("reason"), "cause": fields.get("cause")}
        elif fields.get("event") == "command" and fields.get("cause") == self._command_id:
            self.answer = {"notice": fields}


def send_command(settings: ServiceSettings, command: Command, seconds: float) -> dict[str, Any]:
    """Returns the `notice`, or else a `reason` and a `cause`.

    The reason is the daemon's, or `not_sent`, or `unanswered`. Only an unanswered command may still be carried out.
    """
    topics = Topics(settings.plant)
    with MqttClient(settings.access(), [topics.daemon_status, topics.changes, topics.rejected]) as client:
        listener = _AnswerListener(client, topics, command.id)
        if fault := listener.wait_for_broker(settings.broker, min(seconds, CONNECT_SECONDS)):
            return {"reason": "not_sent", "cause": fault}
        if not listener.wait_until(lambda: listener.daemon_online, RETAINED_SECONDS):
            return {"reason": "not_sent", "cause": f"no daemon of the plant {settings.plant} is online"}
        client.publish(topics.commands, encode(command.to_json()))
        listener.wait_until(lambda: listener.answer or client.refusals, seconds)
        if listener.answer:
            return listener.answer
        if refusal := describe_refusals(client.refusals):
            return {"reason": "not_sent", "cause": refusal}
        return {"reason": "unanswered", "cause": f"the daemon has not answered within {seconds:g} s"}
