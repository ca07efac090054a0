"""The commands of reviewers: `review`, `bulletin`, `issue`, and the web monitor with its logins."""

import sys
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from drought_ops._cli.common import (
    DateOption,
    JsonOption,
    day_option,
    open_monitor,
    print_json,
    print_table,
)
from drought_ops._errors import DroughtOpsError, UsageError

if TYPE_CHECKING:
    from drought_ops._pipeline.products.publish import Published

commands = typer.Typer()
_users = typer.Typer(help="Manage the logins of the web monitor.", no_args_is_help=True)
commands.add_typer(_users, name="user")

_KindOption = Annotated[
    str, typer.Option(metavar="daily|weekly|season", help="The kind of bulletin.")
]
_LanguageOption = Annotated[
    str | None, typer.Option(metavar="zh|en", help="Default: the setting language.")
]
_RegionOption = Annotated[
    str | None,
    typer.Option(
        "--region",
        metavar="NAME",
        help="A province, or a loaded region's name or id. Default: the setting bulletin_region.",
    ),
]
_NameArgument = Annotated[
    str, typer.Argument(metavar="NAME", help="The name to sign in with. Bulletins print it.")
]


@commands.command()
def review(
    station: Annotated[
        str, typer.Argument(metavar="STATION", help="A station's id; with --region, a region's.")
    ],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. Bulletins print it.")],
    by: Annotated[str, typer.Option(metavar="NAME", help="The reviewer.")],
    grade: Annotated[int | None, typer.Option(metavar="0-4", help="0 none to 4 extreme.")] = None,
    day: Annotated[
        date | None, day_option("--date", "Its first day. Default: the latest day with indices.")
    ] = None,
    until: Annotated[
        date | None, day_option("--until", "Its last day. Default: it lasts a week.")
    ] = None,
    region: Annotated[
        bool, typer.Option("--region", help="Review every station in a county or other region.")
    ] = False,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Give these days back to the computed grade.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Record a reviewer's grade beside the computed one. Maps, shares and bulletins use it."""
    from drought_ops._pipeline.products import review as step

    if withdraw == (grade is not None):
        raise UsageError("Give either --grade or --withdraw.")
    with open_monitor() as monitor:
        made = step.review(monitor, station, grade, reason, by, day, until, is_region=region)
    if as_json:
        print_json(made)
    else:
        what = "The computed grade" if withdraw else f"Grade {grade}"
        print(f"{what} holds from {made.start_date} to {made.end_date} at", *made.station_ids)
        print("Run `drought-ops bulletin` to bring a draft up to date.")


@commands.command()
def bulletin(
    day: DateOption = None,
    kind: _KindOption = "weekly",
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="html|pdf|docx|xlsx|json",
            help="Repeat it, or use commas, for several. Default: the setting bulletin_formats.",
        ),
    ] = None,
    language: _LanguageOption = None,
    region: _RegionOption = None,
    revise: Annotated[
        str | None,
        typer.Option(
            metavar="REASON",
            help="Make a new revision that gives this reason, even on the same data.",
        ),
    ] = None,
    finding: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", help="Your own finding, in place of the drafted one. Empty removes it."
        ),
    ] = None,
    remarks: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Your remarks. Empty removes them.")
    ] = None,
    advice: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Your advice. Empty removes it.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Draft a bulletin, and print the paths of its files."""
    from drought_ops._pipeline.products.publish import publish

    names = ",".join(formats or ()).lower().replace(",", " ").split()
    reason = (revise or "").strip() or None
    words = {"finding": finding, "remarks": remarks, "advice": advice}
    with open_monitor() as monitor:
        made = publish(
            monitor, day, kind, names, language, region=region, reason=reason, words=words
        )
    _print_published(made, as_json)


@commands.command()
def issue(
    by: Annotated[str, typer.Option(metavar="NAME", help="The person who issues it.")],
    day: Annotated[
        date | None, day_option("--date", "The bulletin's date. Default: the latest of its kind.")
    ] = None,
    kind: _KindOption = "weekly",
    revision: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The revision that you read; refused if there is a later one."
        ),
    ] = None,
    language: _LanguageOption = None,
    region: _RegionOption = None,
    as_json: JsonOption = False,
) -> None:
    """Issue a drafted bulletin under your name. It never changes afterwards."""
    from drought_ops._pipeline.products import publish

    with open_monitor() as monitor:
        issued = publish.issue(
            monitor, by, day, kind, region=region, revision=revision, language=language
        )
    _print_published(issued, as_json)


@commands.command()
def serve(
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8000,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. See the setting web_hosts.")
    ] = "127.0.0.1",
    no_link: Annotated[
        bool, typer.Option("--no-link", help="Print no sign-in link, as when output is logged.")
    ] = False,
) -> None:
    """Run the web monitor: the map, stations, regions, reviews and bulletins."""
    from drought_ops._web import app

    with open_monitor() as monitor, suppress(KeyboardInterrupt):
        app.serve(monitor, host, port, with_link=not no_link)


@_users.command()
def add(
    name: _NameArgument,
    role: Annotated[
        str, typer.Option(metavar="reader|reviewer", help="A reviewer may also review and issue.")
    ] = "reader",
) -> None:
    """Add a login, or replace one. The password is asked for, or read from standard input."""
    from drought_ops._web.access import add_user

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    with open_monitor() as monitor:
        add_user(monitor, name, role, password)
    print(f"{name} can sign in as a {role}.")


@_users.command()
def remove(name: _NameArgument) -> None:
    """Remove a login at once. Its reviews and bulletins keep its name."""
    from drought_ops._store.products import web

    with open_monitor() as monitor, monitor.db.begin() as conn:
        if not web.remove_user(conn, name):
            raise DroughtOpsError(f"There is no login {name!r}. See `drought-ops user list`.")
    print(f"{name} can no longer sign in.")


@_users.command("list")
def list_users(as_json: JsonOption = False) -> None:
    """List the logins and their roles."""
    from drought_ops._store.products import web

    with open_monitor() as monitor, monitor.db.begin() as conn:
        users = [{"name": u.name, "role": u.role} for u in web.read_users(conn).values()]
    if as_json:
        print_json(users)
    else:
        print_table(("Name", "Role"), (list(user.values()) for user in users))


def _print_published(published: "Published", as_json: bool) -> None:
    if as_json:
        print_json(published)
    else:
        print(*published.paths, sep="\n")
