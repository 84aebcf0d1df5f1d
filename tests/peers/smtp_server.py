"""An SMTP server on loopback that prints its port, then each mail, as JSON lines.

It ends when its standard input closes. A recipient named `refuse-450@...` is refused
with that code.
"""

import argparse
import asyncio
import json
import ssl
import sys
from email import message_from_bytes, policy

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


def report(**fields: object) -> None:
    print(json.dumps(fields), flush=True)


class Mailbox:
    async def handle_RCPT(
        self, _smtp: SMTP, _session: Session, envelope: Envelope, to: str, _: list[str]
    ) -> str:
        if to.startswith("refuse-"):
            return f"{to.removeprefix('refuse-')[:3]} No such user <{to}>"
        envelope.rcpt_tos.append(to)
        return "250 OK"

    async def handle_DATA(
        self, smtp: SMTP, session: Session, envelope: Envelope
    ) -> str:
        raw = envelope.original_content or b""
        message = message_from_bytes(raw, policy=policy.default)
        parts = {
            part.get_content_type(): part.get_content().replace("\r\n", "\n")
            for part in message.walk()
            if not part.is_multipart()
        }
        report(
            to=envelope.rcpt_tos,
            subject=str(message["subject"]),
            headers={name.lower(): str(value) for name, value in message.items()},
            text=parts.get("text/plain", ""),
            html=parts.get("text/html", ""),
            encrypted=bool(
                smtp.transport and smtp.transport.get_extra_info("ssl_object")
            ),
            authenticated=bool(session.authenticated),
        )
        return "250 OK"


async def serve(args: argparse.Namespace) -> None:
    context = None
    if args.security != "plain":
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain("server.pem", "server.key")

    def authenticate(
        _smtp: SMTP, _session: Session, _mail: Envelope, _how: str, given: LoginPassword
    ) -> AuthResult:
        login = [given.login.decode(), given.password.decode()]
        return AuthResult(success=login == args.login, handled=False)

    def connection() -> SMTP:
        return SMTP(
            Mailbox(),
            hostname="localhost",
            tls_context=context if args.security == "starttls" else None,
            authenticator=authenticate,
            auth_required=args.login is not None,
            # aiosmtpd counts only STARTTLS as TLS.
            auth_require_tls=args.security == "starttls",
        )

    server = await asyncio.get_running_loop().create_server(
        connection,
        "127.0.0.1",
        args.port,
        ssl=context if args.security == "tls" else None,
    )
    report(port=server.sockets[0].getsockname()[1])
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("security", choices=["plain", "tls", "starttls"])
    parser.add_argument("port", type=int)
    parser.add_argument("--login", nargs=2, metavar=("USER", "PASSWORD"))
    asyncio.run(serve(parser.parse_args()))
