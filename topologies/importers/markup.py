"""XML with no regard for namespaces, which writers of one format disagree on."""

import re
from xml.etree import ElementTree

from topologies.fields import InputError
from topologies.importers.draft import check_count
from topologies.scenario import MOST_UAVS


def parse_xml(text: str, kind: str, uav_tag: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("XML entities are not read; export the file without them")
    check_count(len(re.findall(rf"<(?:\w+:)?{uav_tag}[\s/>]", text)), "UAVs", MOST_UAVS)
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"not valid {kind}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
