"""The leader and another member of a spread run, without MPI between them."""

from contextlib import nullcontext
from functools import partial
from threading import Thread
from types import SimpleNamespace

from mpisim.devices import Cpu
from mpisim.engines.team import Share
from mpisim.ensemble.messages import MemberEnded
from mpisim.ensemble.team import Inbox, RankTeam, follow_leader
from mpisim.ensemble.worker import Worker
from mpisim.settings.sweep_spec import Options


def count(states, member):
    return len(states)


def test_a_job_is_sent_as_it_was_when_it_was_started():
    """It may still be on its way while the leader changes what it refers to."""
    states, members_inbox, leaders_inbox = [1, 2], Inbox(lambda: None), Inbox(lambda: None)

    def change_and_send(envelope):
        states.append(3)
        members_inbox.put(envelope.message)

    def reply(envelope):
        leaders_inbox.put(envelope.message)

    member = Thread(target=follow_leader, args=(SimpleNamespace(leader=0), Cpu(), nullcontext, reply, members_inbox))
    member.start()
    team = RankTeam(Cpu(), SimpleNamespace(shares=(Share(0, 1), Share(1, 1))), change_and_send, leaders_inbox)
    assert team.together({1: partial(count, states)}) == {1: 2}
    assert team.dismiss()[0] > 0
    member.join()


def test_a_rank_goes_back_to_its_messages_however_short_its_pause(tmp_path):
    """A pause can be over before the wait has begun, on a busy host."""
    world = SimpleNamespace(rank=1, send=lambda *_: None, poll_team=lambda _: False)
    worker = Worker(world, Cpu(), tmp_path / "results.h5", Options(), collective=False, crowded=False)

    def listen():
        for _ in range(20000):
            worker._events.put(MemberEnded(1))
            worker.listen(1e-9)
            worker.listen(1e-9)

    thread = Thread(target=listen, daemon=True)
    thread.start()
    thread.join(30)
    worker._computer.close()
    assert not thread.is_alive()
