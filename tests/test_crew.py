"""The leader and a helper of a spread run, without MPI between them."""

from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

from mpisim.devices import Cpu
from mpisim.ensemble.crew import Crew, Inbox, help_leader


def count(states, shelf):
    return len(states)


def test_a_job_is_sent_as_it_was_when_it_was_started():
    """The main thread sends it later, while the leader changes what it refers to."""
    requests, answers, inbox = [], [], Inbox(lambda: None)
    crew = Crew(SimpleNamespace(ranks=(0, 1), shares=()), requests.append, Inbox(lambda: None))
    states = [1, 2]
    crew.start(1, partial(count, states))
    states.append(3)
    crew.start(1, None)
    for envelope in requests:
        inbox.put(envelope.message)
    help_leader(SimpleNamespace(leader=0), Cpu(), nullcontext, answers.append, inbox)
    assert answers[0].message.result == 2
