import pytest

from app.ingest.messages import Advice, Advised
from app.web.formats import wrappable
from app.web.pages.form_advice import in_form_terms
from app.web.pages.older_reports import for_the_form


@pytest.mark.parametrize(
    ("text", "html"),
    [
        ("wind_speed", "wind_speed"),
        ("<b>_bearing_temperature", "&lt;b&gt;_<wbr>bearing_<wbr>temperature"),
        ("oil is 1.5 <i> above normal", 'oil is <span class="nowrap">1.5 &lt;i&gt;</span> above normal'),
    ],
)
def test_long_names_break_between_their_parts_and_stay_text(text, html):
    assert wrappable(text) == html


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("If not, pass --stamps end.", "If not, set “A stamp marks” to the end."),
        ("Pass --day-first or --month-first.", "Set “Dates such as 03/04/2024”."),
        ('Pass --decimal "." or --decimal ",".', "Set “Decimal mark”."),
        ("as in --timezone Europe/Berlin.", "as in Europe/Berlin under “Time zone of the stamps”."),
        ("name its encoding with --encoding.", "name its encoding with “Text encoding”."),
        ('"--turbine" is not a number.', '"--turbine" is not a number.'),
    ],
)
def test_advice_in_a_report_of_an_earlier_release_names_the_field_and_not_the_flag(message, shown):
    assert for_the_form(message) == shown


@pytest.mark.parametrize(
    ("advice", "command", "form"),
    [
        (
            Advice("stamps", ("end",), "If not"),
            "If not, pass --stamps end.",
            "If not, set “A stamp marks” to the end.",
        ),
        (Advice("day_first"), "Pass --day-first or --month-first.", "Set “Dates such as 03/04/2024”."),
        (Advice("columns", ("time",)), "Pass --column NAME=time.", "Mark its time under “Columns”."),
        (
            Advice("columns", ("ignore",)),
            "Pass --column NAME=ignore.",
            "Set that column to “Ignore” under “Columns”.",
        ),
        (Advice("whole_farm"), "Pass --whole-farm.", "Tick “Events apply to the whole farm”."),
    ],
)
def test_advice_names_a_flag_or_a_field_and_leaves_the_files_own_text_alone(advice, command, form):
    advised = Advised(fact := "A column is called pass --turbine.", (advice,))
    assert (str(advised), in_form_terms(advised)) == (f"{fact} {command}", f"{fact} {form}")
