"""The examples in the manual, for the tests that run them."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
