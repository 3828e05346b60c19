import { XMLParser } from 'fast-xml-parser';

/** Attributes are under `@name`, text is under `#text`, and children are in one list for each element name. */
export interface XmlElement {
  readonly [name: string]: readonly XmlElement[] | string | undefined;
}

const parser = new XMLParser({
  removeNSPrefix: true,
  ignoreAttributes: false,
  attributeNamePrefix: '@',
  // Otherwise the user name 007 would become the number 7.
  parseTagValue: false,
  // Trimming would turn a name that starts with a no-break space into another user's name.
  trimValues: false,
  alwaysCreateTextNode: true,
  // Decodes numeric character references, such as &#233;.
  htmlEntities: true,
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

// A DOCTYPE can define entities. A reference to a control character is illegal in XML, and the parser would silently
// drop it.
const FORBIDDEN_XML = /<!DOCTYPE|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);|&#x0*(?:[0-8bcef]|1[0-9a-f]);/i;

/** Undefined if the text is not well-formed, or matches `FORBIDDEN_XML`. */
export function parseXml(text: string): XmlElement | undefined {
  try {
    return FORBIDDEN_XML.test(text) ? undefined : parser.parse(text, true);
  } catch {
    return undefined;
  }
}

export function children(parent: XmlElement | undefined, ...path: string[]): XmlElement[] {
  return path.reduce<XmlElement[]>(
    (found, name) => found.flatMap((element) => (Array.isArray(element[name]) ? element[name] : [])),
    parent ? [parent] : [],
  );
}

export function textOf(element: XmlElement | undefined, key = '#text'): string | undefined {
  const value = element?.[key];
  if (typeof value !== 'string' || (key === '#text' && Object.values(element ?? {}).some(Array.isArray)))
    return undefined;
  const [start, end] = [value.search(/[^ \t\r\n]/), value.search(/[^ \t\r\n][ \t\r\n]*$/)];
  return start < 0 ? undefined : value.slice(start, end + 1);
}
