"""Headless Chromium, kept off the network."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.servers.process import program

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextlib.contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)
