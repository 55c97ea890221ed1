"""The sharing of time, with tactics that only count their turns."""

from small_problems import assignment

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.search.sharing.interface import Share, SharedState, Tactic
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.support.clock import Clock


class Idle(Tactic):
    def __init__(self, state, share, seconds, warns=False):
        super().__init__(state)
        self.share = lambda: share
        self.expected_seconds = lambda: seconds * warns
        self.seconds = seconds
        self.began_at = []

    def run(self):
        self.began_at.append(self.state.progress.effort)
        return self.seconds


def shared(effort, *descriptions):
    progress = Progress(assignment([[1, 2]]), Settings(), Clock())
    progress.most_effort = effort
    tactics = [Idle(SharedState(progress, 0), *each) for each in descriptions]
    TimeSharing(tactics, progress).run(1)
    return [tactic.began_at for tactic in tactics]


def test_turns_follow_the_shares():
    much, little = shared(40, (Share(3), 0.125), (Share(1), 0.125))
    assert (len(much), len(little)) == (240, 80)


def test_a_long_turn_waits_until_its_share_has_earned_it():
    assert shared(20, (Share(2), 0.125), (Share(1), 4.0))[1][0] == 0.125
    assert 8 <= shared(20, (Share(2), 0.125), (Share(1), 4.0, True))[1][0] <= 8.125
