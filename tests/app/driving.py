"""Starts the app, and drives it in Chromium."""

import contextlib
import re
import subprocess
import sys
import time

import openpyxl
import psutil

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
PATIENCE = 120


class Server:
    def __init__(self, *arguments, env=None):
        command = [sys.executable, "-m", "tbabm", "app", "--no-browser", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env)
        self.url, port = re.search(
            r"(http://127.0.0.1:(\d+)/)", self.process.stdout.readline()
        ).groups()
        self.port = int(port)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self):
        self.process.terminate()
        self.process.communicate()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def turn_to(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()


def slide(page, label, percent):
    """Returns once the figures answer the slider."""
    page.get_by_role("slider", name=label).fill(str(percent))
    page.wait_for_selector("#estimate[aria-busy=false] .headlines")


def workbook(path, name="Sampleganj", population=2_000_000, **more):
    """A synthetic city."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    city = [
        ["Item", "Value"],
        ["Name", name],
        ["Population", population],
        ["Population year", 2023],
    ]
    counts = [["Year", "Public", "Private"], [2023, 3000, 1000], [2024, 3264, 1224]]
    for title, rows in ({"City": city, "Notifications": counts} | more).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
