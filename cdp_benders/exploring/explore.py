"""`explore`: serve a plan on a live map until told to stop."""

import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..options import EXPLORE_FOLDER, EXPLORE_TIME_LIMIT
from ..results.evaluate import require_closed_form, wants_closed_form
from ..results.stored_plans import GivenPlan, stored_plan, with_sites_of
from ..runtime.files import check_writable, user_path
from ..study.study import Study, require_study
from .draft import Draft
from .editor import Editor
from .evaluator import Evaluator
from .server import application, tile_source

_LOOPBACK = "127.0.0.1"
_SECONDS_TO_FINISH = 5


def explore(
    study: Study,
    *,
    plan: GivenPlan | None = None,
    out: str | Path = EXPLORE_FOLDER,
    port: int = 0,
    browser: bool = True,
    tiles: str | None = None,
    exact: bool = False,
    time_limit: float = EXPLORE_TIME_LIMIT,
    threads: int | None = None,
    ready: Callable[[str], None] | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Edit a plan on a live map. The server listens on this machine only, until Ctrl-C or `stop`.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        plan: The plan to begin with, as `evaluate` takes it. Without one, the study is solved first.
        out: The folder for saved plans, and for the edits that are not saved yet.
        port: 0 picks a free one.
        browser: Open the page in the default browser.
        tiles: The address of map tiles, with `{z}`, `{x}` and `{y}`. Without it the page uses no network.
        exact: Use the closed form in place of a sample. If false, the study's `choice.exact` decides.
        time_limit: In seconds, for solving the study first.
        threads: By default, one for each allocated CPU.
        ready: Is called with the page's address once the server listens.
        stop: Once it is set, the server ends.
    """
    import uvicorn

    require_study(study)
    out = user_path(out)
    check_writable(out)
    if tiles is not None:
        tile_source(tiles)
        if not study.georeferenced:
            raise InputError("map tiles need places on the Earth; give the tables lat and lon, or set their crs")
    study = with_sites_of(study, plan)
    exact = wants_closed_form(study, exact or None) and study.demand is not None
    if exact:
        require_closed_form(study)
    is_open = study.sites.kept
    levels = study.sites.levels_today
    sampler = None
    if plan is not None:
        stored = stored_plan(study, plan)
        stored.require_fit()
        is_open = stored.is_open
        levels = stored.levels
        sampler = stored.sampler
    first = Draft(change="The first plan", added=study.added_sites).with_levels(study, np.where(is_open, levels, -1))
    first = replace(first, levels={study.sites.ids[site]: -1 for site in np.flatnonzero(is_open)} | dict(first.levels))
    stop = stop or threading.Event()
    with _listening(port) as listener:
        port = listener.getsockname()[1]
        secret = secrets.token_urlsafe(16)
        editor = Editor(Evaluator(study, exact, sampler, threads), out)
        options = uvicorn.Config(
            application(editor, secret, port, tiles),
            log_config=None,
            access_log=False,
            lifespan="off",
            timeout_graceful_shutdown=_SECONDS_TO_FINISH,
        )
        server = uvicorn.Server(options)
        # On a thread of its own, the server leaves signals to us.
        serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
        editor.begin(first, time_limit if plan is None else None)
        serving.start()
        try:
            address = f"http://{_LOOPBACK}:{port}/{secret}/"
            if ready is not None:
                ready(address)
            if browser:
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            with suppress(KeyboardInterrupt):
                while serving.is_alive() and not stop.wait(0.2):
                    pass
        finally:
            server.should_exit = True
            editor.close()
            serving.join()


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"port {port} is in use or not allowed. Choose another, or 0 for any free one.") from error
