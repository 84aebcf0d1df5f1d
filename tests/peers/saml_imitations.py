"""Imitations of SAML providers on loopback, one under each first path segment.

It prints its URL, and ends when its standard input closes. xmlsec1 makes and checks
the XML signatures. There is no login form: a test posts to the sign-on address, with
`options` as JSON in the form, and is answered with what the browser would post back.
A browser, which sends no options, is signed in as zoe at the vendor's domain.
"""

import base64
import html
import json
import os
import subprocess
import sys
import textwrap
import threading
import xml.etree.ElementTree as ET
import zlib
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import parse_qsl, urlsplit
from urllib.request import ProxyHandler, build_opener

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from saml_vendors import VENDORS

SAML = "urn:oasis:names:tc:SAML:2.0"
DSIG = "http://www.w3.org/2000/09/xmldsig#"
ENC, ENC11 = "http://www.w3.org/2001/04/xmlenc#", "http://www.w3.org/2009/xmlenc11#"
C14N = "http://www.w3.org/2001/10/xml-exc-c14n#"
SIGNATURES = {
    "sha1": f"{DSIG}rsa-sha1",
    "sha256": "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
}
DIGESTS = {"sha1": f"{DSIG}sha1", "sha256": f"{ENC}sha256"}
Options = dict[str, Any]


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def certificate(name: str) -> str:
    if not Path(f"{name}.crt").exists():
        new = "openssl req -x509 -newkey rsa:2048 -nodes -subj"
        files = f"/CN={name} -keyout {name}.key -out {name}.crt"
        subprocess.run(f"{new} {files}".split(), check=True, capture_output=True)
    return "".join(Path(f"{name}.crt").read_text().splitlines()[1:-1])


def metadata(name: str) -> str:
    template = Path(__file__).parent / "saml_metadata" / f"{name}.xml"
    return Template(template.read_text()).substitute(
        url=f"{URL}/{name}",
        issuer=VENDORS[name]["issuer"],
        certificate=certificate("own"),
        wrapped="\n".join(textwrap.wrap(certificate("own"), 64)),
        other=certificate("other"),
    )


def xmlsec(xml: str, element: str, *arguments: str) -> str:
    Path("message.xml").write_text(xml, encoding="utf-8")
    command = ["xmlsec1", *arguments, "--id-attr:ID", element, "message.xml"]
    return subprocess.run(command, check=True, capture_output=True).stdout.decode()


def sign(xml: str, element: str, options: Options) -> str:
    if element.lower() not in options["signs"]:
        return xml
    reference = xml.split(' ID="')[1].split('"')[0]
    method = SIGNATURES[options.get("hash", "sha256")]
    digest = DIGESTS[options.get("digest", "sha256")]
    template = f"""<ds:Signature xmlns:ds="{DSIG}"><ds:SignedInfo>
      <ds:CanonicalizationMethod Algorithm="{C14N}"/>
      <ds:SignatureMethod Algorithm="{method}"/>
      <ds:Reference URI="#{reference}"><ds:Transforms>
        <ds:Transform Algorithm="{DSIG}enveloped-signature"/>
        <ds:Transform Algorithm="{C14N}"/></ds:Transforms>
        <ds:DigestMethod Algorithm="{digest}"/><ds:DigestValue/></ds:Reference>
      </ds:SignedInfo><ds:SignatureValue/>
      <ds:KeyInfo><ds:X509Data/></ds:KeyInfo></ds:Signature>"""
    after = xml.index("Issuer>", xml.index("</")) + len("Issuer>")
    key = options.get("key", "own")
    certificate(key)
    arguments = ["--sign", "--privkey-pem", f"{key}.key,{key}.crt"]
    signed = xmlsec(xml[:after] + template + xml[after:], element, *arguments)
    return signed.split("?>", 1)[1].strip()


def encrypt(assertion: str, recipient: x509.Certificate, options: Options) -> str:
    cipher, plain = options["encrypts"], assertion.encode()
    key = os.urandom(16 if "128" in cipher else 32)
    if cipher.endswith("gcm"):
        nonce, algorithm = os.urandom(12), ENC11 + cipher
        data = nonce + AESGCM(key).encrypt(nonce, plain, None)
    else:
        # XML Encryption fixes only the last byte of the padding.
        iv, count, algorithm = os.urandom(16), 16 - len(plain) % 16, ENC + cipher
        padded = plain + os.urandom(count - 1) + bytes([count])
        data = iv + Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(
            padded
        )
    oaep = options.get("oaep", "sha1")
    digest = hashes.SHA1() if oaep == "sha1" else hashes.SHA256()
    scheme = padding.OAEP(padding.MGF1(digest), digest, None)
    transport = f"{ENC}rsa-oaep-mgf1p" if oaep == "sha1" else f"{ENC11}rsa-oaep"
    mask = (
        ""
        if oaep == "sha1"
        else f'<MGF xmlns="{ENC11}" Algorithm="{ENC11}mgf1sha256"/>'
    )

    def value(octets: bytes) -> str:
        text = base64.encodebytes(octets).decode().replace("\n", "&#13;\n")
        return f"<e:CipherData><e:CipherValue>{text}</e:CipherValue></e:CipherData>"

    wrapped = f"""<e:EncryptedKey Id="_key">
      <e:EncryptionMethod Algorithm="{options.get("transport", transport)}">
      <DigestMethod xmlns="{DSIG}" Algorithm="{DIGESTS[oaep]}"/>{mask}
      </e:EncryptionMethod>{value(recipient.public_key().encrypt(key, scheme))}
      </e:EncryptedKey>"""
    pointer = f'<RetrievalMethod Type="{ENC}EncryptedKey" URI="#_key"/>'
    inside, beside = (pointer, wrapped) if options.get("key_beside") else (wrapped, "")
    return f"""<a:EncryptedAssertion xmlns:a="{SAML}:assertion" xmlns:e="{ENC}">
      <e:EncryptedData Type="{ENC}Element"><e:EncryptionMethod Algorithm="{algorithm}"/>
      <KeyInfo xmlns="{DSIG}">{inside}</KeyInfo>{value(data)}</e:EncryptedData>{beside}
      </a:EncryptedAssertion>"""


def instant(minutes: int) -> str:
    moment = datetime.now(UTC) + timedelta(minutes=minutes)
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%f")[:-3] + "Z"


def assertion(options: Options, audience: str, acs: str, answers: str) -> str:
    def fill(text: str) -> str:
        email, random = options["email"], os.urandom(8).hex()
        values = {"email": email, "domain": email.split("@")[1], "random": random}
        return html.escape(Template(text).substitute(values))

    name_id, statement = "", ""
    if options["name_id"]:
        kind, text = options["name_id"]
        name_id = f'<a:NameID Format="{kind}">{fill(text)}</a:NameID>'
    for names, values in options.get("attributes", {}).items():
        names = names.replace("|", '" FriendlyName="')
        texts = (f"<a:AttributeValue>{fill(v)}</a:AttributeValue>" for v in values)
        statement += f'<a:Attribute Name="{names}">{"".join(texts)}</a:Attribute>'
    statement = (
        statement and f"<a:AttributeStatement>{statement}</a:AttributeStatement>"
    )
    xml = f"""<a:Assertion xmlns:a="{SAML}:assertion" ID="_{os.urandom(8).hex()}"
      Version="2.0" IssueInstant="{instant(0)}"><a:Issuer>{options["issuer"]}</a:Issuer>
      <a:Subject>{name_id}<a:SubjectConfirmation Method="{SAML}:cm:bearer">
      <a:SubjectConfirmationData {answers} NotOnOrAfter="{instant(60)}"
        Recipient="{options.get("recipient", acs)}"/></a:SubjectConfirmation></a:Subject>
      <a:Conditions NotBefore="{instant(-30)}" NotOnOrAfter="{instant(60)}">
      <a:AudienceRestriction><a:Audience>{options.get("audience", audience)}</a:Audience>
      </a:AudienceRestriction></a:Conditions>{statement}
      <a:AuthnStatement AuthnInstant="{instant(0)}"><a:AuthnContext>
      <a:AuthnContextClassRef>{SAML}:ac:classes:Password</a:AuthnContextClassRef>
      </a:AuthnContext></a:AuthnStatement></a:Assertion>"""
    prefix = options.get("prefix", "saml")
    tag, declared = (f"{prefix}:", f"xmlns:{prefix}=") if prefix else ("", "xmlns=")
    xml = xml.replace("<a:", f"<{tag}").replace("</a:", f"</{tag}")
    return sign(xml.replace("xmlns:a=", declared), "Assertion", options)


def read_request(query: str, form: dict[str, str]) -> tuple[str, bool]:
    """The request's XML, and whether it came by redirect."""
    if "SAMLRequest" in form:
        return base64.b64decode(form["SAMLRequest"]).decode(), False
    packed = base64.b64decode(dict(parse_qsl(query))["SAMLRequest"])
    return zlib.decompress(packed, -15).decode(), True


def is_signed(xml: str, query: str, redirected: bool, ours: x509.Certificate) -> bool:
    """Raises if there is a signature and it is wrong."""
    if redirected and "&Signature=" in query:
        signed = query[query.index("SAMLRequest=") : query.index("&Signature=")]
        fields = dict(parse_qsl(query))
        assert fields["SigAlg"] == SIGNATURES["sha256"] and "&RelayState=" in signed
        signature, scheme = base64.b64decode(fields["Signature"]), padding.PKCS1v15()
        ours.public_key().verify(signature, signed.encode(), scheme, hashes.SHA256())
        return True
    if "SignatureValue" in xml:
        arguments = ["--pubkey-cert-der", "sp.der", "--enabled-key-data", "rsa"]
        xmlsec(xml, "AuthnRequest", "--verify", *arguments)
        return True
    return False


def respond(name: str, query: str, form: dict[str, str]) -> Options:
    options = VENDORS[name] | {"email": f"zoe@{name}.example"}
    options |= json.loads(form.get("options", "{}"))
    xml, redirected = read_request(query, form)
    request = ET.fromstring(xml)
    audience = request.findtext("{*}Issuer", "")
    assert urlsplit(audience).hostname == "127.0.0.1"
    assert request.get("Destination", "").startswith(f"{URL}/{name}/sso")
    known = ET.fromstring(build_opener(ProxyHandler({})).open(audience).read())
    acs = known.find(".//{*}AssertionConsumerService").get("Location")
    assert acs == request.get("AssertionConsumerServiceURL")
    keys = {
        key.get("use"): base64.b64decode(key.findtext(".//{*}X509Certificate"))
        for key in known.iterfind(".//{*}KeyDescriptor")
    }
    Path("sp.der").write_bytes(keys["signing"])
    ours = x509.load_der_x509_certificate(keys["signing"])
    ours.verify_directly_issued_by(ours)
    signed = is_signed(xml, query, redirected, ours)
    assert signed or not options.get("demands_signature"), "Invalid requester"
    if "Format=" in xml or known.find(".//{*}NameIDFormat") is not None:
        options["name_id"] = options.get("obeys", options["name_id"])

    answers = (
        "" if options.get("unsolicited") else f'InResponseTo="{request.get("ID")}"'
    )
    codes, body = options.get("status", ["Success"]), ""
    if codes == ["Success"]:
        body = assertion(options, audience, acs, answers)
    if body and options.get("encrypts"):
        recipient = x509.load_der_x509_certificate(keys["encryption"])
        if options.get("wrong_recipient"):
            recipient = x509.load_pem_x509_certificate(Path("other.crt").read_bytes())
        body = encrypt(body, recipient, options)
    status = "".join(f'<p:StatusCode Value="{SAML}:status:{code}">' for code in codes)
    status += "</p:StatusCode>" * len(codes)
    if "message" in options:
        status += f"<p:StatusMessage>{options['message']}</p:StatusMessage>"
    response = f"""<p:Response xmlns:p="{SAML}:protocol" ID="_{os.urandom(8).hex()}"
      Version="2.0" IssueInstant="{instant(0)}" Destination="{acs}" {answers}>
      <Issuer xmlns="{SAML}:assertion">{options["issuer"]}</Issuer>
      <p:Status>{status}</p:Status>{body}</p:Response>"""
    relay_state = (dict(parse_qsl(query)) | form)["RelayState"]
    fields = {
        "SAMLResponse": b64(sign(response, "Response", options).encode()),
        "RelayState": options.get("relay_state", relay_state),
    }
    return {"action": acs, "fields": fields, "signed": signed, "posted": not redirected}


class Handler(BaseHTTPRequestHandler):
    def send(self, status: int, body: str, kind: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.end_headers()
        self.wfile.write(body.encode())

    def do_GET(self) -> None:
        if self.path.startswith("/metadata/"):
            self.send(200, metadata(Path(self.path).name), "application/xml")
        else:
            self.send(404, "", "text/plain")

    def do_POST(self) -> None:
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        form = dict(parse_qsl(body))
        try:
            assert self.headers["Origin"] != "null", "a form from nowhere"
            answer = respond(url.path.split("/")[1], url.query, form)
        except (
            AssertionError,
            InvalidSignature,
            subprocess.CalledProcessError,
        ) as error:
            self.send(400, f"{error!r} {getattr(error, 'stderr', '')}", "text/plain")
            return
        if "options" in form:
            self.send(200, json.dumps(answer), "application/json")
            return
        inputs = "".join(
            f'<input type="hidden" name="{name}" value="{html.escape(value)}">'
            for name, value in answer["fields"].items()
        )
        page = f'<form method="post" action="{answer["action"]}">{inputs}'
        self.send(200, f"{page}<button>Return</button></form>", "text/html")

    def log_message(self, *_: object) -> None:
        pass


# One request at a time, since they share files.
server = HTTPServer(("127.0.0.1", 0), Handler)
URL = f"http://localhost:{server.server_port}"
threading.Thread(target=server.serve_forever, daemon=True).start()
print(json.dumps({"url": URL}), flush=True)
sys.stdin.read()
