"""How each SAML provider behaves by default. See saml_imitations.py.

A key is one of these; a test may override any of them.

issuer      the entity id
name_id     its format and its text, or None
obeys       the NameID that it sends instead when a request names any format
attributes  values by name; `Name|FriendlyName` gives both
signs       "assertion", "response" or both
hash        of the signature, and `digest` of the reference
encrypts    the cipher, used whenever our metadata has a key for encryption
oaep        the digest of the key transport; "sha256" is XML Encryption 1.1's
key_beside  whether the encrypted key follows the data, or is inside it
demands_signature, prefix (of the assertion's elements), status, message
"""

from typing import Any

CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
UNSPECIFIED = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified"
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"

VENDORS: dict[str, dict[str, Any]] = {
    "auth0": {
        "issuer": "urn:example.auth0.com",
        "name_id": [UNSPECIFIED, "auth0|65f1c0de"],
        "attributes": {
            f"{CLAIMS}emailaddress": ["$email"],
            f"{CLAIMS}name": ["Zoë 李"],
            f"{CLAIMS}upn": ["$email"],
            "http://schemas.auth0.com/identities/default/isSocial": ["false"],
        },
        "signs": ["assertion"],
        "hash": "sha1",
        "digest": "sha1",
    },
    "okta": {
        "issuer": "http://www.okta.com/exk1a2b3c4",
        "name_id": [UNSPECIFIED, "$email"],
        "signs": ["assertion", "response"],
        "prefix": "saml2",
        "key_beside": True,
    },
    "entra": {
        "issuer": "https://sts.windows.net/0b7c2f6e-1d0a-4c55-9a51-3f1d2e4c5b6a/",
        "name_id": [EMAIL, "$email"],
        "obeys": [PERSISTENT, "Uz2Pqz1X7pxe4XLWxV9KJQ+n59d573SepSAkuYKSde8="],
        # A user with no mailbox has no `emailaddress`.
        "attributes": {
            "http://schemas.microsoft.com/identity/claims/displayname": ["Zoë 李"],
            f"{CLAIMS}name": ["$email"],
        },
        "signs": ["assertion"],
        "prefix": "",
    },
    "google": {
        "issuer": "https://accounts.google.com/o/saml2?idpid=C01abcde",
        "name_id": [EMAIL, "$email"],
        "signs": ["assertion"],
        "prefix": "saml2",
    },
    # With its predefined X500 mappers.
    "keycloak": {
        "issuer": "https://id.example.com/realms/staff",
        "name_id": [UNSPECIFIED, "zoe"],
        "obeys": [UNSPECIFIED, "zoe"],
        "attributes": {
            "Role": ["offline_access"],
            "urn:oid:1.2.840.113549.1.9.1": ["$email"],
            "urn:oid:2.5.4.42|givenName": ["Zoë"],
            "urn:oid:2.5.4.4|surname": ["李"],
        },
        "signs": ["response"],
        "oaep": "sha256",
        "demands_signature": True,
    },
    # With the one rule that sends LDAP attributes as claims.
    "adfs": {
        "issuer": "http://fs.example.com/adfs/services/trust",
        "name_id": None,
        "attributes": {
            f"{CLAIMS}emailaddress": ["$email"],
            f"{CLAIMS}name": ["EXAMPLE\\zoe"],
            "http://schemas.xmlsoap.org/claims/CommonName": ["Zoë 李"],
        },
        "signs": ["assertion"],
        "encrypts": "aes256-cbc",
        "prefix": "",
    },
    "onelogin": {
        "issuer": "https://app.onelogin.com/saml/metadata/4f2d",
        "name_id": [EMAIL, "$email"],
        "attributes": {
            "User.email": ["$email"],
            "User.FirstName": ["Zoë"],
            "User.LastName": ["李"],
            "memberOf": [""],
        },
        "signs": ["response"],
    },
    "jumpcloud": {
        "issuer": "JumpCloud",
        "name_id": ["urn:oasis:names:tc:SAML:1.0:nameid-format:unspecified", "$email"],
        "signs": ["response"],
        "prefix": "saml2",
    },
    # Releasing the attributes that research and education federations agree on.
    "shibboleth": {
        "issuer": "https://idp.example.edu/idp/shibboleth",
        "name_id": [TRANSIENT, "$random"],
        "attributes": {
            "urn:oid:1.3.6.1.4.1.5923.1.1.1.6|eduPersonPrincipalName": ["z7@$domain"],
            "urn:oid:0.9.2342.19200300.100.1.3|mail": ["zoe@alumni.example", "$email"],
            "urn:oid:2.16.840.1.113730.3.1.241|displayName": ["Zoë 李"],
        },
        "signs": ["response"],
        "encrypts": "aes128-gcm",
        "prefix": "saml2",
    },
}
