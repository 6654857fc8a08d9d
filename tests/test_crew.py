"""The leader and a helper of a spread run, without MPI between them."""

from contextlib import nullcontext
from functools import partial
from threading import Thread
from types import SimpleNamespace

from mpisim.devices import Cpu
from mpisim.ensemble.crew import Crew, Inbox, help_leader
from mpisim.ensemble.messages import Waiting
from mpisim.ensemble.worker import Worker
from mpisim.settings.sweep_spec import Options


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


def test_a_rank_goes_back_to_its_messages_however_short_its_pause(tmp_path):
    """A pause can be over before the wait has begun, on a busy host."""
    worker = Worker(SimpleNamespace(rank=1), Cpu(), tmp_path / "results.h5", Options(), collective=False, crowded=False)

    def listen():
        for _ in range(20000):
            worker._events.put(Waiting())
            worker.listen(1e-9)
            worker.listen(1e-9)

    thread = Thread(target=listen, daemon=True)
    thread.start()
    thread.join(30)
    worker._computer.close()
    assert not thread.is_alive()
