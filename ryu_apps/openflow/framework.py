"""One interface to Ryu and its fork os-ken, and the only patches of their private parts."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from logging.handlers import SysLogHandler
from typing import Any

FRAMEWORKS = {"ryu": "ryu", "os-ken": "os_ken"}


def _choose() -> str:
    if "ryu.base.app_manager" in sys.modules:  # ryu-manager is loading us
        return "ryu"
    wish = os.environ.get("UAV_FRAMEWORK") or ("ryu" if find_spec("ryu") else "os-ken")
    if wish not in FRAMEWORKS or not find_spec(FRAMEWORKS[wish]):
        print(f"UAV_FRAMEWORK: {wish!r} is not installed; choose ryu or os-ken", file=sys.stderr)
        raise SystemExit(2)
    return wish


NAME = _choose()
os.environ["OSKEN_HUB_TYPE"] = "eventlet"


def load(module: str) -> Any:
    """Import a module of the framework."""
    return import_module(f"{FRAMEWORKS[NAME]}.{module}")


def app_base() -> Any:
    """Return the class from which the framework's apps derive."""
    return getattr(load("base.app_manager"), "RyuApp" if NAME == "ryu" else "OSKenApp")


def on_unreadable_message(report: Callable[[Any, int], None]) -> None:
    """Have `report` called for each message that the framework cannot parse.

    It gets the datapath and the xid, in the message's place among the others. The framework itself
    would only log a traceback and a hex dump.
    """
    module = load("ofproto.ofproto_parser")
    parse = module.msg

    def parse_or_report(
        datapath: Any, version: int, kind: int, size: int, xid: int, data: Any
    ) -> Any:
        message = parse(datapath, version, kind, size, xid, data)
        if message is None:
            report(datapath, xid)
        return message

    module.msg = parse_or_report
    module.LOG.addFilter(lambda _: False)


def deepen_queue(app: Any, size: int) -> None:
    """Enlarge an app's event queue. Readers wait for a full one, and answer no echo meanwhile."""
    hub = load("lib.hub")
    app.events = hub.Queue(size)
    app._events_sem = hub.BoundedSemaphore(size)


def replace_listener(listener: type) -> None:
    """Have the framework accept switches with this class."""
    load("controller.controller").StreamServer = listener


def keep_from_other_apps(app: Any, is_private: Callable[[Any], bool]) -> None:
    """Give the events for which `is_private` holds to this app alone."""
    brick = load("base.app_manager").lookup_service_brick("ofp_event")
    to_all = brick.send_event_to_observers

    def send(event: Any, state: Any = None) -> None:
        if not is_private(event):
            to_all(event, state)
        elif app.name in brick.get_observers(event, state):
            brick.send_event(app.name, event, state)

    brick.send_event_to_observers = send


def take_over_web_apps() -> Any:
    """Return the WSGI application of other apps, if any, and keep Ryu from serving it."""
    if NAME != "ryu":
        return None
    wsgi = load("app.wsgi")
    manager = load("base.app_manager").AppManager.get_instance()
    wsgi.start_service = lambda _: None
    return next((c for c in manager.contexts.values() if isinstance(c, wsgi.WSGIApplication)), None)


def send_at_once(datapath: Any, data: bytes) -> bytes:
    """Send or queue data for a switch if that cannot block. Returns what is left to send."""
    queue = datapath.send_q
    connection = getattr(datapath.socket, "fd", None)
    is_idle = queue is not None and queue.empty() and queue.getting()
    if data and is_idle and connection is not None and not hasattr(datapath.socket, "cipher"):
        with suppress(OSError):  # past the framework's writer, which would take a turn of the hub
            data = data[connection.send(data) :]
    if datapath._send_q_sem.locked():
        return data
    if data:
        datapath.send(data)
    return b""


def api_address() -> tuple[str, int]:
    """Return `--wsapi-host` and `--wsapi-port`, with loopback as the default host."""
    conf = load("cfg").CONF
    conf.set_default("wsapi_host", "127.0.0.1")
    return conf.wsapi_host, conf.wsapi_port


def stamp_log_lines() -> None:
    """Give each line of the log a time and a level, unless the user has chosen a format."""
    for handler in logging.getLogger().handlers:
        if handler.formatter is None and not isinstance(handler, SysLogHandler):
            handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))


def run_manager(arguments: list[str]) -> None:
    """Do what `ryu-manager` does. os-ken has no launcher, so it gets the flags that we rely on."""
    log = load("log")
    init_log = log.init_log

    def init_stamped_log() -> None:
        init_log()
        stamp_log_lines()

    log.init_log = init_stamped_log
    if NAME == "ryu":
        import eventlet.wsgi

        # Ryu 4.34 imports this name, which eventlet has dropped. Only its websockets use it.
        vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())
        load("cmd.manager").main(arguments, "ryu-manager")
        return
    cfg = load("cfg")
    manager = load("base.app_manager").AppManager
    cfg.CONF.register_cli_opts(
        [
            cfg.StrOpt("wsapi-host"),
            cfg.IntOpt("wsapi-port", default=8080),
            cfg.MultiStrOpt("app", positional=True),
        ]
    )
    cfg.CONF(args=arguments, project="os_ken")
    log.init_log()
    with suppress(KeyboardInterrupt):
        manager.run_apps(cfg.CONF.app)
