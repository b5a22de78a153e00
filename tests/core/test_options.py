import pickle

import pydantic
import pytest

from upscale import Config, Sensor, UpscaleError


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Sensor(noise=-1), "Sensor: noise: .*greater than or equal to 0"),
        (lambda: Sensor(shape="box", weights=[[1]]), "not both"),
        (lambda: Sensor(nois=1), "nois"),
        (lambda: Config(sensor={"blur": 9}), r"Config: sensor\.blur"),
        (lambda: Sensor.model_validate("boxy"), "shape"),
        (lambda: Sensor.model_validate_json("{"), "JSON"),
    ],
)
def test_a_wrong_value_is_our_error_and_pydantics(make, cause):
    with pytest.raises(UpscaleError, match=cause) as caught:
        make()
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, pydantic.ValidationError) and isinstance(error, UpscaleError)
    assert error.errors() and "\n" not in str(error)
