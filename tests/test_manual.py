"""The two references follow the source, and the manual builds as a site."""

import dataclasses
import inspect
import re
import subprocess
import sys
from fractions import Fraction

import pytest
import yaml

import halfwidth
import reference
from reference import DOCS, ROOT, UndescribedError

STALE = "run `python scripts/reference.py`"
SECTIONS = reference.sections()
RULES = [kind.__name__ for kind in reference.built_in_strategies().values()]
# Whose keys a topic page's tables of defaults list.
TOPICS = {
    "costs.md": ["CostsConfig", "ImpactConfig"],
    "coverage.md": ["CoverageConfig"],
    "data.md": ["DataConfig"],
    "evaluation.md": ["EvaluationConfig"],
    "risk.md": ["CovarianceConfig"],
    "strategies.md": ["StrategyConfig", "StrategyOptions", *RULES],
}


def text(page):
    return (DOCS / page).read_text("utf-8")


def test_the_config_page_is_what_the_schema_gives():
    assert text("config.md") == reference.config_page(text("config.md")), STALE


def test_the_api_page_is_what_the_docstrings_give():
    assert text("api.md") == reference.api_page(), STALE


def test_the_api_page_has_every_member_that_python_finds():
    entries = dict(re.findall(r"^### Class `(\w+)`(.*?)(?=^### |\Z)", text("api.md"), re.M | re.S))
    for name in halfwidth.__all__:
        if not inspect.isclass(kind := getattr(halfwidth, name)):
            continue
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        found = {*dir(kind), *(field.name for field in fields)} - set(dir(Exception))
        public = {member for member in found if not member.startswith("_")}
        shown = set(re.findall(rf"^(?:- `|#### `{name}\.)(\w+)`(?: \(|$)", entries[name], re.M))
        if name == "Model":
            assert shown == {"has_ensemble", "fit", "predict", "retrain"}
        else:
            assert public <= shown, name


@pytest.mark.parametrize(
    ("kind", "member", "docstring", "message"),
    [
        (SECTIONS["ScheduleConfig"], "last_test", "", "last_test has no docstring"),
        (SECTIONS["HighestK"], "k", "", "k has no docstring"),
        (halfwidth.AssetView, "size", "", "size has no docstring"),
        (halfwidth.AssetView, "history", "Past returns.", "differ in ['months']"),
        (halfwidth.Strategy, "describe", "Words.\n\nArgs:\n    old: Gone.", "differ in ['old']"),
    ],
    ids=["key", "strategy's key", "property", "parameter", "parameter that has gone"],
)
def test_what_is_undescribed_is_refused(kind, member, docstring, message, monkeypatch):
    monkeypatch.setattr(reference._members(kind)[member].docstring, "value", docstring)
    with pytest.raises(UndescribedError, match=re.escape(message)):
        reference.config_page(text("config.md")), reference.api_page()


def test_a_section_or_a_name_without_a_place_is_refused(monkeypatch):
    with pytest.raises(UndescribedError, match="keys: ImpactConfig"):
        reference.config_page(text("config.md").replace("<!-- keys: ImpactConfig -->", ""))
    monkeypatch.setattr(halfwidth, "__all__", [*halfwidth.__all__, "novelty"])
    with pytest.raises(UndescribedError, match="novelty"):
        reference.api_page()


def stated_defaults(page):
    """Each key in a table of keys and defaults, with the default as it is written."""
    for table in re.findall(r"(?:^\|.*\n)+", text(page), re.M):
        header, _, *rows = (
            [c.strip() for c in row.split("|")[1:-1]] for row in table.split("\n")[:-1]
        )
        named = [at for at, title in enumerate(header) if re.match(r"(Key|Parameter)\b", title)]
        for row in rows if named and "Default" in header else ():
            keys, cell = re.findall(r"`(\w+)`", row[named[0]]), row[header.index("Default")]
            cells = cell.split(", ")
            yield from zip(
                keys, cells if len(cells) == len(keys) else [cell] * len(keys), strict=True
            )


def agrees(stated, default):
    if default is dataclasses.MISSING:
        return stated in ("", "Required")
    if re.fullmatch(r"[\d./]+", stated):
        return float(Fraction(stated)) == default
    if re.fullmatch(r"`[^`]*`|true|false", stated):
        return yaml.safe_load(stated.strip("`")) == default
    # Words can stand only for a key that is unset, or for a whole section.
    is_value = isinstance(default, str | int | float) or (isinstance(default, list) and default)
    return stated not in ("", "Required") and not is_value


def test_the_defaults_on_the_topic_pages_are_the_schema_s():
    pages = {path.name: list(stated_defaults(path.name)) for path in DOCS.glob("*.md")}
    del pages["config.md"]
    assert any(pages.values())
    wrong = []
    for page, stated in pages.items():
        assert page in TOPICS or not stated, f"add {page} to TOPICS"
        keys = [key for name in TOPICS.get(page, ()) for key in reference.keys_of(SECTIONS[name])]
        for name, cell in stated:
            defaults = [key.default for key in keys if key.name == name]
            if (page, name) == ("strategies.md", "model"):  # it is read beside the schema
                defaults = [None]
            if not defaults or not all(agrees(cell, default) for default in defaults):
                wrong.append((page, name, cell, defaults))
    assert wrong == []


def test_the_navigation_has_every_page_once():
    sections = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))["nav"]
    listed = re.findall(r"[\w-]+\.md", str(sections))
    assert sorted(listed) == sorted(path.name for path in DOCS.glob("*.md"))


def test_the_site_builds_with_sound_links_and_loads_nothing_from_outside(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    assert (tmp_path / "search" / "search_index.json").exists()
    for page in tmp_path.rglob("*.html"):
        html = page.read_text("utf-8")
        assert re.findall(r'<(?!a\b)[^<>]*(?:src|href)="(?:https?:)?//[^"]*', html) == [], page
        assert 'data-md-component="source"' not in html  # it would ask the git host for figures
