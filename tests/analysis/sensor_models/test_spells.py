import pytest

from app.analysis.sensor_models.spells import follow_back


@pytest.mark.parametrize(
    ("flagged", "begins"),
    [
        ([], 2),
        (range(-100, 0), -100),
        ([-10, -22], -22),
        ([-11], 2),
        ([-3, -14, -27], -14),
        ([-10, -11, -23], -23),
    ],
)
def test_a_spell_is_followed_back_across_lulls_of_up_to_twelve_strides(flagged, begins):
    """In strides of 36 rows. The earliest window that is known to flag it is the third."""

    def first_flagged(rows):
        return next((row for row in rows if row // 36 in flagged), None)

    assert follow_back(2 * 36, first_flagged) == begins * 36
