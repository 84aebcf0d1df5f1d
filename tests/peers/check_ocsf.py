"""Validates a file of JSON Lines against the published OCSF 1.8.0 schema, and prints how many records it holds."""

import json
import sys
from functools import cache
from pathlib import Path

import jsonschema_rs
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema

PUBLISHED = get_ocsf_schema(version="1.8.0")
SCHEMA = OcsfJsonSchemaEmbedded(PUBLISHED)


@cache
def validator(name: str) -> jsonschema_rs.Validator:
    return jsonschema_rs.validator_for(
        SCHEMA.get_class_schema(class_name=name, profiles=[])
    )


def main(path: str) -> None:
    lines = Path(path).read_bytes().splitlines()
    for line in lines:
        record = json.loads(line)
        name = SCHEMA.lookup_class_name_from_uid(class_uid=record["class_uid"])
        validator(name).validate(record)
        published = PUBLISHED["classes"][name]
        assert record["class_name"] == published["caption"], record
        category = published["attributes"]["category_uid"]["enum"][
            str(record["category_uid"])
        ]
        assert record["category_name"] == category["caption"], record
        for sibling in ("activity_name", "severity", "status"):
            field = sibling.removesuffix("_name") + "_id"
            caption = published["attributes"][field]["enum"][str(record[field])][
                "caption"
            ]
            assert caption in (record[sibling], "Other"), record
    print(len(lines))


if __name__ == "__main__":
    main(sys.argv[1])
