"""The manual's examples, run in order, a page at a time, and the output that it shows for them."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
#: A fenced block, and the block marked `text output` if one comes next.
BLOCK = re.compile(
    r'^```(\w+)(?: title="(.+)")?\n((?:.*\n)*?)```(?:\n\n```text output\n((?:.*\n)*?)```)?',
    re.MULTILINE,
)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[1] or block[0] in ("python", "bash")]


def run_commands(lines, cli):
    """Returns what they print."""
    printed = ""
    for line in lines:
        program, *arguments = shlex.split(line, comments=True)
        code, output, errors = cli(*arguments)
        assert (program, code) == ("tbabm", 0), f"{line}\n{errors}"
        printed += output
    return printed


def check_output(shown, printed):
    """As in doctest, `...` stands for any text, and spacing does not count."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), (
        f"The page shows:\n{shown}\nThe example prints:\n{printed}"
    )


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, cli, capsys):
    names = {}
    for language, title, body, shown in examples(page):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
            check_output(shown, capsys.readouterr().out)
        else:
            printed = run_commands(body.splitlines(), cli)
            if shown:
                check_output(shown, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_all_output_follows_an_example(page):
    checked = [shown for _, title, _, shown in examples(page) if shown and not title]
    assert len(checked) == page.read_text(encoding="utf-8").count("```text output")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
