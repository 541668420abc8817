"""Detections as the annotations of a SigMF recording."""

from pathlib import Path

from ingest.files import sigmf_meta
from ingest.files.recording import Recording
from ingest.files.sigmf_meta import DATA, EXTENSION, Fields, sibling
from ingest.samples import named_samples

_GENERATOR = "garch-cfar"
_CHANNELS = "garch_cfar:channels"


def annotated(recording: Recording, detections: list[Fields], path: Path) -> Fields:
    """The metadata to save at `path`. Each detection has its `row` in the file, and its `cell`.

    A SigMF recording's own metadata is kept, less our earlier annotations of the same channels.
    Any other recording is described as if its pulses lay end to end.
    """
    source = recording.sigmf
    if source is None:
        first = recording.read(1)
        datatype, _ = named_samples(first.samples)
        fields = sigmf_meta.global_fields(
            datatype, recording.n_cells, recording.prf_hz, recording.n_channels
        )
        meta = {"captures": [sigmf_meta.capture_fields(first, 0)]}
    else:
        meta, fields = source.meta, dict(source.meta["global"])
        others = [
            e for e in fields.get("core:extensions", []) if e.get("name") != EXTENSION["name"]
        ]
        fields["core:extensions"] = [*others, EXTENSION]
        # The cells may be a guess, which has no place in the recording's own metadata.
        if not (path.exists() and any(map(path.samefile, source.paths))):
            fields["garch_cfar:n_cells"] = recording.n_cells

    data = source.paths[1].resolve() if source and len(source.paths) == 2 else None
    if data is None or data.parent != path.resolve().parent:
        fields.pop("core:dataset", None)
        fields["core:metadata_only"] = True
    elif data.name != sibling(path, DATA).name:
        fields["core:dataset"] = data.name

    channels = source.channels if source else None
    annotations = [
        earlier
        for earlier in meta.get("annotations", [])
        if (earlier.get("core:generator"), earlier.get(_CHANNELS)) != (_GENERATOR, channels)
    ]
    for detection in detections:
        row = detection.pop("row")
        start = source.first_sample(row) if source else row * recording.n_cells
        annotations.append(
            {
                "core:sample_start": start + detection["cell"],
                "core:sample_count": 1,
                "core:label": "detection",
                "core:generator": _GENERATOR,
                **{f"garch_cfar:{name}": value for name, value in detection.items()},
                **({} if channels is None else {_CHANNELS: channels}),
            }
        )
    annotations.sort(key=lambda annotation: sigmf_meta.count(annotation, "core:sample_start"))
    return meta | {"global": fields, "annotations": annotations}
