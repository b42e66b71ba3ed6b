"""Prepare the pages in build/pages, and build them into build/site."""

import argparse
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from docs.tools import api, keys, notebook
from docs.tools.pages import for_site, missing_from

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m docs.tools", description=__doc__)
    parser.add_argument("--no-run", action="store_true", help="show notebooks without outputs")
    run = not parser.parse_args().no_run

    project = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]
    pages = ROOT / project["docs_dir"]
    shutil.rmtree(pages, ignore_errors=True)
    shutil.copytree(DOCS, pages, ignore=shutil.ignore_patterns("tools", ".*"))

    for path in pages.rglob("*.ipynb"):
        path.with_suffix(".md").write_text(notebook.page(path, run), "utf-8")
    for name, generated in (("api", api.page()), ("keys", keys.page())):
        with (pages / "reference" / f"{name}.md").open("a", encoding="utf-8") as file:
            file.write(f"\n{generated}\n")

    names = sorted(path.relative_to(pages).as_posix() for path in pages.rglob("*.md"))
    if missing := missing_from(project["nav"], names):
        sys.exit(f"zensical.toml: nav and docs/ differ in {', '.join(missing)}. List each page.")
    for name in names:
        (pages / name).write_text(for_site((pages / name).read_text("utf-8"), name), "utf-8")

    build = [sys.executable, "-m", "zensical", "build", "--strict", "--clean"]
    if code := subprocess.run(build, cwd=ROOT).returncode:
        sys.exit(code)
    print(f"Open {project['site_dir']}/index.html in a browser.")


main()
