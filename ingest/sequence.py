"""Sequence accounting: which pulses of a stream are new, missing, repeated or renumbered."""

from collections import deque

REPEAT_WINDOW = 32  # messages
LONGEST_GAP = 1 << 32  # pulses; a longer jump is a new numbering


class Sequence:
    """Follows one stream's pulse numbers.

    A step back is a restart if the sender's session changed, if it returns to where the numbering
    began, or if it goes beyond the last `REPEAT_WINDOW` messages. Otherwise it is a repeat.
    """

    def __init__(self) -> None:
        self.expected: int | None = None
        self.missing = 0
        self.repeated = 0
        self.rejected = 0
        self.restarts = 0
        self._session: int | None = None
        self._origin = 0
        self._recent: deque[int] = deque(maxlen=REPEAT_WINDOW)
        self._refused: deque[range] = deque(maxlen=REPEAT_WINDOW)
        self._abandoned: int | None = None

    def admit(self, seq: int, n_pulses: int, session: int | None = None) -> int:
        """Account for a message; returns how many of its first pulses were seen before."""
        seen = 0
        if seq != self.expected:
            seen = self._jump(seq, n_pulses, session)
            if seen == n_pulses:
                return seen
        else:
            self._abandoned = None
        self._session = session
        self._recent.append(seq)
        self.expected = seq + n_pulses
        return seen

    def reject(self, pulses: range) -> None:
        """Count the pulses of a refused message, so that they do not count as missing too.

        The numbering does not move: the sender may yet send them properly.
        """
        self.rejected += len(pulses)
        if self._refused and self._refused[-1].stop == pulses.start:
            pulses = range(self._refused.pop().start, pulses.stop)
        self._refused.append(pulses)

    def position(self) -> dict[str, int | None]:
        """Where the numbering stands, for `resume`."""
        oldest = self._recent[0] if self._recent else None
        return {"origin": self._origin, "oldest": oldest, "session": self._session}

    def resume(self, expected: int, origin: int, oldest: int | None, session: int | None) -> None:
        """Go on from an earlier run's `position`, with `expected` the next pulse due."""
        self.expected, self._origin, self._session = expected, origin, session
        self._recent.extend([expected if oldest is None else oldest, expected])

    def _jump(self, seq: int, n_pulses: int, session: int | None) -> int:
        expected, abandoned, self._abandoned = self.expected, self._abandoned, None
        if expected is None:
            self._origin = seq
        elif seq == abandoned and session == self._session:
            # The "restart" was one stray message, and the old numbering goes on.
            self._origin = min(self._origin, seq)
            self._recent.clear()
        elif expected < seq <= expected + LONGEST_GAP:
            self.missing += seq - expected - self._refused_within(expected, seq)
        elif seq < expected and self._is_repeat(seq, session):
            seen = min(n_pulses, expected - seq)
            self.repeated += seen
            return seen
        else:
            self.restarts += 1
            self._origin, self._abandoned = seq, expected
            self._recent.clear()
            self._refused.clear()
        return 0

    def _is_repeat(self, seq: int, session: int | None) -> bool:
        if session != self._session:
            return False
        return seq == self._recent[-1] or (seq > self._origin and seq >= self._recent[0])

    def _refused_within(self, start: int, stop: int) -> int:
        count = 0
        for pulses in sorted(self._refused, key=lambda pulses: pulses.start):
            first, last = max(start, pulses.start), min(stop, pulses.stop)
            if first < last:
                count, start = count + last - first, last
        return count
