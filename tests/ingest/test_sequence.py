import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.sequence import Sequence


def run(seqs, sessions=None):
    sequence = Sequence()
    sessions = sessions or [None] * len(seqs)
    new = sum(10 - sequence.admit(seq, 10, s) for seq, s in zip(seqs, sessions, strict=True))
    return new, sequence.missing, sequence.repeated, sequence.restarts


@pytest.mark.parametrize(
    ("seqs", "expected"),
    [
        pytest.param([500, 510], (20, 0, 0, 0), id="late start"),
        pytest.param([0, 10, 45], (30, 25, 0, 0), id="gap"),
        pytest.param([0, 0, 10], (20, 0, 10, 0), id="first message twice"),
        pytest.param([0, 10, 20, 10, 20, 30], (40, 0, 20, 0), id="two sent again"),
        pytest.param([0, 10, 14], (24, 0, 6, 0), id="overlap"),
        pytest.param([0, 10, 0, 10], (40, 0, 0, 1), id="restart at once"),
        pytest.param([*range(0, 900, 10), 100, 110], (920, 0, 0, 1), id="restart far back"),
        pytest.param([0, 10, 20, 0, 30], (50, 0, 0, 1), id="one stray"),
        pytest.param([0, 2**50, 10, 20], (40, 0, 0, 1), id="one corrupt number"),
    ],
)
def test_accounting(seqs, expected):
    assert run(seqs) == expected


def test_a_new_session_is_never_a_repeat():
    assert run([0, 0, 10], sessions=[1, 2, 3]) == (30, 0, 0, 1)


def test_rejected_pulses_are_not_missing_too_and_may_come_again():
    sequence = Sequence()
    sequence.admit(0, 10)
    sequence.reject(range(10, 20))
    assert sequence.admit(10, 10) == 0
    for pulses in (range(20, 30), range(20, 30), range(35, 40)):
        sequence.reject(pulses)
    sequence.admit(40, 10)
    assert (sequence.missing, sequence.rejected, sequence.repeated) == (5, 35, 0)


def test_resuming_keeps_the_numbering():
    before, after = Sequence(), Sequence()
    for seq in (0, 10, 20):
        before.admit(seq, 10, 5)
    after.resume(before.expected, **before.position())
    assert after.admit(20, 10, 5) == 10
    after.admit(50, 10, 5)
    assert (after.missing, after.restarts) == (20, 0)


@given(st.lists(st.tuples(st.sampled_from(["send", "lose", "twice", "spoil"]), st.integers(1, 9))))
def test_every_pulse_is_counted_once(steps):
    sequence, seq = Sequence(), 1
    sequence.admit(0, 1)
    truth = dict.fromkeys(["send", "lose", "twice", "spoil"], 0)
    for fate, n in [*steps, ("send", 1)]:
        truth[fate] += n
        if fate in ("send", "twice"):
            assert sequence.admit(seq, n) == 0
        if fate == "twice":
            assert sequence.admit(seq, n) == n
        if fate == "spoil":
            sequence.reject(range(seq, seq + n))
        seq += n
    counted = (sequence.missing, sequence.repeated, sequence.rejected, sequence.restarts)
    assert counted == (truth["lose"], truth["twice"], truth["spoil"], 0)
