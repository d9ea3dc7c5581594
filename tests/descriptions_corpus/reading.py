"""Prints what profinet-py finds in a GSDML, or ElementTree in an XDD."""

import json
import sys
from xml.etree import ElementTree


def gsdml(path):
    from profinet.gsdml import load_gsdml

    device = load_gsdml(path)
    modules = [
        [module.id, module.module_ident] for module in [*device.daps, *device.modules.values()]
    ]
    submodules = [
        [submodule.submodule_ident, submodule.input_length, submodule.output_length]
        for module in device.modules.values()
        for submodule in module.submodules
    ]
    tree = ElementTree.parse(path)
    records = sorted(record(element) for element in tree.iterfind(".//{*}ParameterRecordDataItem"))
    return {
        "vendor_id": device.vendor_id,
        "modules": modules,
        "submodules": submodules,
        "records": records,
    }


def record(element):
    """A record's default octets, worked out as one big-endian number."""
    length, value = int(element.get("Length")), 0
    for part in [*element.iterfind("{*}Const"), *element.iterfind("{*}Ref")]:
        kind, text = (
            part.get("DataType", "OctetString"),
            part.get("Data") or part.get("DefaultValue"),
        )
        shift = int(part.get("BitOffset", 0)) if kind.startswith("Bit") else 0
        if kind == "OctetString":
            octets = bytes(int(octet, 16) for octet in text.split(","))
            number, bits = int.from_bytes(octets, "big"), 8 * len(octets)
        elif kind == "VisibleString":
            size = int(part.get("Length"))
            number, bits = int.from_bytes(text.encode().ljust(size, b"\0"), "big"), 8 * size
        elif kind.startswith("Bit"):
            number, bits = int(text), int(part.get("BitLength", 1)) if kind == "BitArea" else 1
        else:
            number, bits = int(text), int("".join(filter(str.isdigit, kind)))
        shift += 8 * (length - int(part.get("ByteOffset", 0)) - (bits + 7) // 8)
        mask = (1 << bits) - 1
        value = value & ~(mask << shift) | (number & mask) << shift
    return value.to_bytes(length, "big").hex(" ").upper()


def xdd(path):
    def number(entry, name):
        text = entry.get(name, "")
        is_unsigned = entry.get("dataType") in ("0005", "0006", "0007", "001B")
        return int(text, 16 if "x" in text else 10) if text and is_unsigned else None

    entries = [
        [int(item.get("index"), 16), int(entry.get("subIndex", "0"), 16)]
        + [number(entry, "defaultValue"), number(entry, "actualValue")]
        for item in ElementTree.parse(path).iterfind(".//{*}Object")
        for entry in item.findall("{*}SubObject") or [item]
    ]
    return {"entries": entries}


try:
    print(json.dumps({"gsdml": gsdml, "xdd": xdd}[sys.argv[1]](sys.argv[2])))
except ElementTree.ParseError as error:
    print(json.dumps({"line": error.position[0]}))
