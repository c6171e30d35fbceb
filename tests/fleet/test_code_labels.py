import pytest

from app.fleet.status_log.labels import code_label


@pytest.mark.parametrize(
    ("code", "message", "label"),
    [
        ("7", "Oil hot", "7 Oil hot"),
        ("7", "", "7"),
        ("7", "701 volts lost", "7 701 volts lost"),
        ("Q7 breaker open", "Q7  Breaker open", "Q7 breaker open"),
        ("E12", "E12: Pitch fault", "E12 Pitch fault"),
        ("Cooler fan 2, oil: #°C", "Cooler fan 2, oil: 51°C", "Cooler fan 2, oil: 51°C"),
    ],
)
def test_a_code_and_its_message_say_nothing_twice(code, message, label):
    assert code_label(code, message) == label
