from tests.hydro import manual


def test_the_case_format_page_is_what_the_schemas_say():
    stale = manual.PAGE.read_text(encoding="utf-8") != manual.page()
    assert not stale, "Run: python -m tests.hydro.manual"
