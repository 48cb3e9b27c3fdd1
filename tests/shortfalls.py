"""Cases that miss their test's bound."""

import pytest


def short_of_it(*values, reason):
    return pytest.param(*values, marks=pytest.mark.xfail(strict=True, reason=reason))
