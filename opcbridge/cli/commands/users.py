import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcbridge.cli.options import SECURITY, AsJson, SiteFile
from opcbridge.inputs.problems import UserError
from opcbridge.maps.variable import Role

if TYPE_CHECKING:
    from opcbridge.security.users import Users

users = typer.Typer(no_args_is_help=True, help="Add and remove users. Changes apply at once, also while running.")
Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.", show_default=False)]
FromStdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password from standard input.")]


def register(app: typer.Typer) -> None:
    app.add_typer(users, name="users", rich_help_panel=SECURITY)


@users.command()
def add(
    site_file: SiteFile,
    name: Name,
    role: Annotated[Role, typer.Option(case_sensitive=False, help="What the user may do.")] = Role.viewer,
    password_stdin: FromStdin = False,
    certificate: Annotated[Path | None, typer.Option(help="Log in with this certificate, not a password.")] = None,
) -> None:
    """Add a user. Asks for the password unless it comes on standard input."""
    from opcbridge.security.trust import read_certificate

    user_store, user_certificate = _users(site_file), read_certificate(certificate) if certificate else None
    user_store.add(
        name, role, _password(password_stdin) if password_stdin or not user_certificate else None, user_certificate
    )
    print(f"Added {name} as {role}.")


@users.command("list")
def list_users(site_file: SiteFile, as_json: AsJson = False) -> None:
    """List the users and their roles."""
    from opcbridge.cli.output import print_json, print_table

    found = _users(site_file).all()
    if as_json:
        print_json([{"name": user.name, "role": user.role} for user in found])
    else:
        print_table(("Name", "Role"), ((user.name, user.role) for user in found))


@users.command()
def remove(site_file: SiteFile, name: Name) -> None:
    """Remove a user, and end their sessions."""
    _users(site_file).remove(name)
    print(f"Removed {name}.")


@users.command()
def passwd(site_file: SiteFile, name: Name, password_stdin: FromStdin = False) -> None:
    """Change a user's password, and end their sessions."""
    _users(site_file).set_password(name, _password(password_stdin))
    print(f"Changed the password of {name}.")


def _users(site_file: Path) -> "Users":
    from opcbridge.security.users import Users
    from opcbridge.site.loader import load_site

    return Users(load_site(site_file).state_dir)


def _password(from_stdin: bool) -> str:
    if not from_stdin:
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    try:
        return sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
    except UnicodeError:
        raise UserError("the password on standard input is not UTF-8") from None
