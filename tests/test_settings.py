import numpy as np
import pytest

from detector import Settings
from ingest.errors import InputError


def test_numpy_scalars_become_plain_values():
    settings = Settings(decimation=np.int64(4), coefficients=np.array([0.5, 0.2, 0.3]))
    assert type(settings.decimation) is int
    assert settings.coefficients == (0.5, 0.2, 0.3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"pfa": 0}, "pfa must be at least"),
        ({"pfa": float("nan")}, "pfa must be finite"),
        ({"pfa": "1e-3"}, "pfa must be a number"),
        ({"decimation": 2.5}, "whole number"),
        ({"decimation": True}, "whole number"),
        ({"tracker": "kf"}, "one of ekf, ukf, ckf"),
        ({"coefficients": [1, 2]}, "three numbers"),
        ({"coefficients": [1, 0.9, 0.3]}, "must not exceed 1"),
        ({"decimaton": 2}, "did you mean 'decimation'"),
    ],
)
def test_a_bad_setting_names_its_cause(values, message):
    with pytest.raises(InputError, match=message):
        Settings.from_mapping(values)
