import pytest


@pytest.fixture
def opened():
    """Passes a widget through, and closes it after the test."""
    widgets = []
    yield lambda widget: widgets.append(widget) or widget
    for widget in widgets:
        widget.close()
