"""streamq monitor"""

import argparse
from typing import Any

import streamq
from streamq.cli import analyze, arguments, scan
from streamq.cli.console import emit, printable, reader_left, say
from streamq.cli.exit_codes import ALARM, BAD_INPUT
from streamq.pipeline.options import (
    NOT_FOR_MONITORS,
    MonitorArguments,
    SharedOptions,
    refuse_for_monitors,
)

SUMMARY = "add new files to a stored summary, and tell which runs are unlike those before"

_FAILING = {"new": ("new",), "open": ("new", "ongoing")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SUMMARY [FILE ...] [options]"  # argparse's fails on hidden options
    arguments.add_options(parser, MonitorArguments)
    arguments.add_reporting_options(parser).add_argument(
        "--fail-on-alert",
        choices=_FAILING,
        help="exit with code 3 if an alert is new, or with open if any is new or ongoing",
    )
    for action in parser._actions:
        is_refused = action.dest in NOT_FOR_MONITORS
        if is_refused:  # it is still parsed, to be refused with a reason
            action.help = argparse.SUPPRESS
        is_harmless = is_refused and action.default == NOT_FOR_MONITORS[action.dest][0]
        if hasattr(SharedOptions, action.dest) and not is_harmless:
            action.default = None  # so that it takes the summary's value


def execute(args: argparse.Namespace) -> int:
    from streamq.monitoring.call import open_call
    from streamq.render.text import night_lines
    from streamq.wording.night_report import WHOLE_RECORD

    given = arguments.keywords_of(args, MonitorArguments)
    refuse_for_monitors(given)  # --method pairs too, which here is a request and no default
    with open_call(MonitorArguments.of_call(given)) as call:
        reader_left.clear()
        if not args.json:
            lines = night_lines(call.night) + ["", WHOLE_RECORD] * _asks_for_the_whole(args)
            emit("\n".join(map(printable, lines)))
            call.is_delivered = not reader_left.is_set()  # `| head` has read the alerts by now
        code = _show(call.result, args)
        call.is_delivered |= not reader_left.is_set()
    if any(each.status in _FAILING.get(args.fail_on_alert, ()) for each in call.night.alerts):
        code = ALARM
    if call.fault:
        say(str(call.fault))
    return code or (BAD_INPUT if call.fault else 0)


def _show(result: Any, args: argparse.Namespace) -> int:
    show = analyze.show if isinstance(result, streamq.TrendResult) else scan.show
    return show(result, args, is_told=_asks_for_the_whole(args))


def _asks_for_the_whole(args: argparse.Namespace) -> bool:
    """Whether to print the whole record's result, which for a real detector has always changed."""
    return bool(args.json or args.slope or args.fail_on_change or args.fail_on_trend)
