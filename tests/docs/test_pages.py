"""Runs the commands and snippets of README.md and docs/, each page in order in an empty folder.

In a `sh` block, every `backforce` command runs in this process, with or without `mpirun`; it must
exit with 0, or with the status in a closing `# exit N`. The `python` blocks of a page share one
namespace. `toml` blocks must parse. On the line above a block, `<!-- file: NAME -->` saves it, and
`<!-- not run: why -->` leaves it alone.
"""

import re
import shlex
import textwrap
import tomllib

import pytest
from support import REPOSITORY, backforce

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
BLOCK = re.compile(r"(?ms)^(?: *<!-- ([^\n]*?) -->\n+)?( *)```(\w*)\n(.*?)^\2```$")
COMMAND = re.compile(r"(?:mpirun .*?|srun .*?)?backforce (.*?)(?:\s+#(?: exit (\d))?.*)?")


def run_page(page):
    namespace = {"__name__": "__main__"}
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        note, language, body = block[1] or "", block[3], textwrap.dedent(block[4])
        if note.startswith("not run"):
            continue
        if language == "toml":
            tomllib.loads(body)
        if note.startswith("file: "):
            with open(note.removeprefix("file: "), "w", encoding="utf-8") as file:
                file.write(body)
        elif language == "python":
            padding = "\n" * text.count("\n", 0, block.start(4))
            exec(compile(padding + body, page, "exec"), namespace)
        elif language in ("sh", "bash", "shell"):
            for line in body.replace("\\\n", " ").splitlines():
                run_line(line.strip())


def run_line(line):
    if command := COMMAND.fullmatch(line):
        finished = backforce(*shlex.split(command[1]))
        assert finished.status == int(command[2] or 0), f"{line}\n{finished.err}{finished.out}"
    for script in re.findall(r"(?<![\w/])(?:scripts|jobs|\.ci)/[\w./-]*\w", line):
        assert (REPOSITORY / script).exists(), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_the_page_shows_runs(here, page):
    run_page(page)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```sh\nmpirun -n 2 backforce check absent.toml\n```", AssertionError),
        ("```sh\nbackforce example  # exit 2\n```", AssertionError),
        ("```sh\nscripts/absent\n```", AssertionError),
        ("```python\nx = 0\n```\n\n- item\n\n  ```python\n  1 / x\n  ```", ZeroDivisionError),
        ("```toml\nseed = \n```", tomllib.TOMLDecodeError),
    ],
)
def test_a_wrong_page_is_noticed(here, text, error):
    (here / "page.md").write_text(text)
    with pytest.raises(error):
        run_page(here / "page.md")


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
