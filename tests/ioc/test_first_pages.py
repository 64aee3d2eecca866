"""The examples of the README and of the operating page, and every link of the manual."""

import re
import subprocess
import sys

import pytest
from ioc.support import BRISK, IDEAL, NEAR, PATIENCE
from manual import ROOT, examples

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def demo(start_girders):
    return start_girders(settings=IDEAL, site=BRISK | {"ioc": {"name": "GIRDER"}})


def test_the_first_move_of_the_readme(demo, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    script = ["bash", "-ec", examples("README.md", "sh")[1]]
    shown = subprocess.check_output(script, cwd=tmp_path, env=demo.env, text=True, timeout=PATIENCE)
    assert re.search(r"GIRDER:01: +Idle", shown)
    assert demo.pose() == pytest.approx([0, 0.5, 0, 0, 0], abs=NEAR)


def test_the_ophyd_example_of_the_operating_page(demo):
    script = [sys.executable, "-c", examples("docs/operating.md", "python")[0]]
    subprocess.run(script, env=demo.env, check=True, timeout=PATIENCE)
    assert demo.get("QUAD:Y.RBV") == pytest.approx(0.05, abs=NEAR) and demo.pose()[3] > 0.03


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link
