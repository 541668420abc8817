"""One radar's CAT240 records to the spokes of its videos, in a file and live alike."""

from ingest.asterix.cat240 import VideoRecord
from ingest.asterix.spokes import Extent, Spoke, SpokeAssembler
from ingest.asterix.videos import Sorted, VideoSorter


class RadarSpokes:
    """Gives each spoke with its video's number. `extents` is as for `SpokeAssembler`."""

    def __init__(self, extents: dict[float, Extent] | None = None) -> None:
        self._extents = extents
        self._sorter = VideoSorter()
        self._assemblers: dict[int, SpokeAssembler] = {}

    @property
    def late_records(self) -> int:
        """Records that were dropped: repeated, overtaken by later ones, or of a stray size."""
        late = sum(assembler.late_records for assembler in self._assemblers.values())
        return late + self._sorter.stray_records

    def add(self, record: VideoRecord) -> list[tuple[int, Spoke]]:
        return self._assemble(self._sorter.add(record))

    def flush(self) -> list[tuple[int, Spoke]]:
        """What is held back for want of the records after it."""
        spokes = self._assemble(self._sorter.flush())
        for video, assembler in self._assemblers.items():
            spokes += [(video, spoke) for spoke in assembler.flush()]
        return spokes

    def _assemble(self, records: list[Sorted]) -> list[tuple[int, Spoke]]:
        spokes = []
        for video, record, others in records:
            if video not in self._assemblers:
                self._assemblers[video] = SpokeAssembler(self._extents)
            whole = self._assemblers[video].add(record, others, self._sorter.n_videos)
            spokes += [(video, spoke) for spoke in whole]
        return spokes
