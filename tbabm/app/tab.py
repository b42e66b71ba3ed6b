"""The state of one browser tab: its city, temporary folder, running tasks and page contents."""

import asyncio
import contextlib
import itertools
import os
import shutil
import tempfile
import threading
import traceback
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from shiny import Session, reactive, render, ui
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response

from tbabm import InputError
from tbabm.app import child
from tbabm.app.cities import City
from tbabm.app.views import view
from tbabm.progress import time_left_in_words

T = TypeVar("T")
Form = dict[str, Any]
Work = Coroutine[Any, Any, None]
PLAN_FILE = "plan.toml"


async def in_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Like `asyncio.to_thread`, but in a daemon thread, so that the app can exit at any time."""
    future: Future[T] = Future()

    def work() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function(*arguments))
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(future)


@dataclass
class Pin:
    """A scenario that the user has pinned for comparison. It is saved as `file` in the tab's
    folder.
    """

    label: str
    file: str
    shares: dict[str, float]
    estimate: Any
    #: Whether `estimate` has been replaced by that of a full run.
    exact: bool = False


@dataclass(frozen=True)
class Plan:
    """The latest plan, as the other pages need it. It is saved as `PLAN_FILE` in the tab's folder."""

    #: It tells this plan from the tab's earlier ones.
    key: str
    budget: float
    command: list[str]
    #: Its place on the sliders, and its own figures.
    position: Any


class Tab:
    """One browser tab.

    A slot is a named element of the page that `show` fills with HTML. Background tasks have names
    too: the progress and errors of a task `NAME` or `NAME:DETAIL` go in the slot `NAME_status`.
    """

    def __init__(self, session: Session, draws: int | None, jobs: int | None) -> None:
        self.draws, self.folder = draws, Path(tempfile.mkdtemp(prefix="tbabm-app-"))
        self.pins: dict[str, Pin] = {}
        self.plan: Plan | None = None
        #: Callbacks for a change of city. `city` is None while a city is being opened.
        self.on_city: list[Callable[[], Awaitable[None]]] = []
        self.city: City | None = None
        #: The result whose patients are shown, and which of them are listed.
        self.agents: Any = None
        self.outcome_filter = "changed"
        self._session, self._jobs = session, ["--jobs", str(jobs)] if jobs else []
        self._slots: dict[str, reactive.Value[str]] = {}
        self._latest: dict[str, asyncio.Task[None]] = {}
        self._running: set[asyncio.Task[None]] = set()
        self._files: dict[str, tuple[str, Callable[[], Path]]] = {}
        self._numbers = itertools.count(1)
        # Shiny awaits a handler that needs it, though its types do not say so.
        self._route = session.dynamic_route("file", self._download)  # type: ignore[arg-type]
        session.on_ended(self._close)

    def slots(self, *names: str) -> None:
        """Declare slots. Each keeps its content from the template until `show` replaces it."""

        def declare(name: str) -> None:
            content = self._slots[name] = reactive.Value[str]()

            @self._session.output(id=name, suspend_when_hidden=False)
            @render.ui
            def _() -> ui.HTML:
                return ui.HTML(content())

        for name in names:
            declare(name)

    async def show(self, **contents: str) -> None:
        """Fill the named slots with HTML. The path of the tab's folder is removed from it."""

        async def flush() -> None:
            async with reactive.lock():
                for name, content in contents.items():
                    self._slots[name].set(content.replace(f"{self.folder}{os.sep}", ""))
                await reactive.flush()

        await asyncio.shield(flush())  # a flush updates every tab, so it must not be cancelled

    async def go_to(self, page: str) -> None:
        await self._session.send_custom_message("go", {"page": page})

    def on(self, event: str, work: str = "") -> Callable[[Callable[[Form], Work]], None]:
        """Decorate the handler of a page event. It runs as the task `work`, or else the task
        `event`.
        """

        def register(handler: Callable[[Form], Work]) -> None:
            @reactive.effect
            @reactive.event(self._session.input[event])
            def _() -> None:
                self.start(work or event, handler(self._session.input[event]()))

        return register

    def start(self, name: str, work: Work) -> None:
        """Run `work` as a task, and show any error on the page. A task of the same name is
        cancelled.
        """

        async def guarded() -> None:
            try:
                await work
                return
            except InputError as error:
                fault = str(error)
            except OSError as error:  # such as a full disk under the tab's folder
                fault = f"{error.filename or 'This failed'}: {error.strerror or error}."
            except Exception as error:
                traceback.print_exc()
                fault = f"This failed ({type(error).__name__}). The terminal has the details."
            await self.show(**{f"{name.partition(':')[0]}_status": view("fault", fault)})

        self.cancel(name)
        task = self._latest[name] = asyncio.create_task(guarded())
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        task.add_done_callback(lambda _: work.close())  # in case it never began

    def cancel(self, *names: str) -> None:
        for name in names:
            if task := self._latest.pop(name, None):
                task.cancel()

    def cancellable(self, name: str) -> None:
        """Connect the Cancel button of the task `name`."""

        @self.on(f"cancel_{name}", name)
        async def _(form: Form) -> None:
            await self.show(**{f"{name}_status": view("hint", "Cancelled.")})

    def require_city(self) -> City:
        if self.city is None:
            raise InputError("No city is ready yet. See the City page.")
        return self.city

    async def set_city(self, city: City | None) -> None:
        self.city, self.plan = city, None
        for changed in self.on_city:
            await changed()

    def new_folder(self, stem: str) -> str:
        """Return a name that is not yet used in the tab's folder. Nothing is created."""
        return f"{stem}-{next(self._numbers)}"

    async def run(self, name: str, label: str, arguments: Sequence[str]) -> None:
        """Run a command in the tab's folder, and show how far it has got."""

        async def report(stage: str, percent: int | None, left: str) -> None:
            await self.show(**{f"{name}_status": view("progress", label, stage, percent, left)})

        await report("Starting", None, time_left_in_words(None))
        await child.run([*arguments, *self._jobs], self.folder, report)
        await self.show(**{f"{name}_status": view("waiting", "Reading the result")})

    def add_download(self, name: str, make: Callable[[], Path]) -> str:
        """Register a download and return its URL. `make` supplies the file when it is requested."""
        key = str(next(self._numbers))
        self._files[key] = name, make
        return f"{self._route}&file={key}"

    def add_text_download(self, name: str, text: str) -> str:
        def write() -> Path:
            path = self.folder / self.new_folder("download")
            path.write_text(text, encoding="utf-8")
            return path

        return self.add_download(name, write)

    async def _download(self, request: Request) -> Response:
        if not (offered := self._files.get(request.query_params.get("file", ""))):
            return PlainTextResponse("There is no such download.", 404)
        path = await in_thread(offered[1])
        return FileResponse(path, filename=offered[0], media_type="application/octet-stream")

    async def _close(self) -> None:
        self.cancel(*self._latest)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*self._running, return_exceptions=True), 4)
        shutil.rmtree(self.folder, ignore_errors=True)
