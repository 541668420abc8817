import numpy as np
import pycatzao
import pytest


class Radar:
    """CAT240 from pycatzao, an encoder that shares nothing with our decoder."""

    video = np.random.default_rng(2).integers(0, 256, (40, 96), np.uint8)
    azimuth_deg = (350.25 + 0.5 * np.arange(40)) % 360

    def messages(self, parts=1, compress=False, cell_m=7.5, sic=42, first_index=0, video=None):
        video = self.video if video is None else video
        for spoke, (cells, azimuth) in enumerate(zip(video, self.azimuth_deg, strict=False)):
            for part, stretch in enumerate(np.split(cells, parts)):
                header = pycatzao.make_video_header(
                    start_az=azimuth - 0.25,
                    end_az=azimuth + 0.25,
                    cell_offset=(10 + part * len(stretch)) * cell_m,
                    cell_width=cell_m,
                )
                index = (first_index + spoke * parts + part) % 2**32
                payload = pycatzao.make_video_message(
                    stretch, msg_index=index, header=header, compress=compress
                )
                yield pycatzao.encode(payload, sac=7, sic=sic, tod=3600 + spoke / 128)


@pytest.fixture(scope="session")
def radar():
    return Radar()
