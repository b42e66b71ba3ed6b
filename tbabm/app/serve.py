"""The server of `tbabm app`. It imports no model, so the page appears before models load."""

import contextlib
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import uvicorn
from shiny import App, Inputs, Outputs, Session, ui

from tbabm import InputError
from tbabm.app.cities import BUNDLED, prepare
from tbabm.app.guard import UPLOAD_BYTES, Guard
from tbabm.app.pages import city, patients, plan, what_if
from tbabm.app.tab import Tab
from tbabm.app.views import REPORT, TEMPLATES

_ADDRESS = "127.0.0.1"


def build(source: str, draws: int | None, jobs: int | None) -> App:
    """Build the Shiny app. Each browser tab starts by opening `source`."""

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        tab = Tab(session, draws, jobs)
        for page in (city, what_if, plan, patients):
            page.connect(tab)
        tab.start("city", city.begin(tab, source))

    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    assets = {
        "/static": Path(__file__).parent / "static",
        "/report.css": REPORT / "report.css",
        "/plotly.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js",
    }
    page = TEMPLATES.get_template("page.html").render(cities=BUNDLED, limit=UPLOAD_BYTES)
    return App(ui.page_html(page.lstrip()), server, static_assets=assets)


def serve(
    source: str,
    port: int,
    browser: bool,
    draws: int | None,
    jobs: int | None,
    say: Callable[[str], None],
) -> None:
    """Serve the app until it is interrupted. If `port` is 0, any free port is used."""
    if Path(source).exists():
        source = str(Path(source).resolve())  # commands run in a tab's own folder
    elif source not in BUNDLED:
        raise InputError(
            f"There is no file or folder '{source}'. Give a workbook, a setting, a result's folder, "
            f"or one of {', '.join(BUNDLED)}."
        )
    try:
        listener = socket.create_server((_ADDRESS, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}). Give another, or leave out --port."
        ) from None
    port = listener.getsockname()[1]
    config = uvicorn.Config(
        Guard(build(source, draws, jobs), port), log_level="warning", proxy_headers=False,
        ws_max_size=2 * UPLOAD_BYTES, timeout_graceful_shutdown=5,
        # No pings: a laptop that sleeps must not lose its tabs.
        ws_ping_interval=None,
    )  # fmt: skip
    url = f"http://{_ADDRESS}:{port}/"
    say(f"The app is at {url} until you press Ctrl-C.")
    if browser:
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    # Threads take turns more often than by default, so that pages are served while a model loads.
    sys.setswitchinterval(0.0005)
    threading.Thread(target=prepare, args=[source, draws], daemon=True).start()
    with listener, contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
