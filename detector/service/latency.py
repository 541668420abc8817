"""The time from a message's receipt to the publication of its detections."""

from bisect import bisect_left

LATENCY_BOUNDS_NS = [round(m * 10**e) for e in range(4, 10) for m in (1, 2.5, 5)]


class Latencies:
    """A histogram: `counts` has a bucket for each bound, and one beyond the last."""

    def __init__(self) -> None:
        self.counts = [0] * (len(LATENCY_BOUNDS_NS) + 1)
        self.sum_ns = 0

    def add(self, receipts_ns: list[int], now_ns: int) -> None:
        for received_ns in receipts_ns:
            self.counts[bisect_left(LATENCY_BOUNDS_NS, now_ns - received_ns)] += 1
            self.sum_ns += now_ns - received_ns
