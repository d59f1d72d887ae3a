"""XML, read with no regard for namespaces, which writers disagree on or forget to declare."""

import re
from xml.etree import ElementTree
from xml.parsers import expat

from topologies.fields import InputError
from topologies.importers.draft import check_count
from topologies.scenario import MOST_UAVS


def parse_xml(text: str, kind: str, uav_tag: str) -> ElementTree.Element:
    """Return the root of a document, whose tags have lost their prefixes."""
    if "<!ENTITY" in text:
        raise InputError("XML entities are not read; export the file without them")
    check_count(len(re.findall(rf"<(?:\w+:)?{uav_tag}[\s/>]", text)), "UAVs", MOST_UAVS)
    parser = expat.ParserCreate()
    tree = ElementTree.TreeBuilder()
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, ValueError) as error:
        raise InputError(f"not valid {kind}: {error}") from None
    root = tree.close()
    for element in root.iter():
        element.tag = element.tag.rpartition(":")[2]
    return root
