"""The embedded broker."""

import pytest

from greenshift.adapters.mqtt.embedded_broker import embedded_broker
from greenshift.shop import InputError
from support.broker import until


@pytest.mark.parametrize("embedded", [True, False])
def test_a_client_gets_the_retained_messages_that_it_asked_for_and_no_others(start_broker, embedded):
    broker = start_broker(embedded=embedded)
    first = broker.client()
    first.publish("plan", {"n": 1}, retain=True)
    first.publish("floor", {"n": 2}, retain=True)
    first.next("floor")
    second = broker.client(topics=["floor"])
    assert second.next("floor") == {"n": 2}
    assert {(message.topic, message.retained) for message in second.messages} == {("floor", True)}
    broker.restart()
    broker.client().publish("floor", {"n": 3}, retain=True)
    assert second.next("floor") == {"n": 3}


def test_a_port_that_is_taken_is_named():
    with embedded_broker() as port, pytest.raises(InputError, match=f"127.0.0.1:{port}"), embedded_broker(port):
        pass


def test_a_burst_is_passed_on_whole_although_its_sender_leaves_at_once(start_broker):
    broker = start_broker(embedded=True)
    listener = broker.client()
    sender = broker.client(topics=["nothing"], prepare=lambda paho: paho.max_inflight_messages_set(0))
    sent = [sender.paho.publish("greenshift/main/orders", str(number), 1) for number in range(300)]
    until(lambda: all(each.is_published() for each in sent), "the confirmations")
    sender.close()
    listener.next("orders", lambda number: number == 299)
    assert [message.json for message in listener.messages] == list(range(300))
