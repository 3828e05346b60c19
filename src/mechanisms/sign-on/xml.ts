import { XMLParser } from 'fast-xml-parser';

/** An element: its attributes under `@name`, its text under `#text`, and a list for each name of a child. */
export interface XmlElement {
  readonly [name: string]: readonly XmlElement[] | string | undefined;
}

const parser = new XMLParser({
  removeNSPrefix: true,
  ignoreAttributes: false,
  attributeNamePrefix: '@',
  // Or the user 007 would become 7.
  parseTagValue: false,
  // Or a name that starts with a no-break space would become another user's.
  trimValues: false,
  alwaysCreateTextNode: true,
  // Numeric references, such as &#233;.
  htmlEntities: true,
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

// The parser drops a reference to a control character, which XML forbids.
const FORBIDDEN_XML = /<!DOCTYPE|&#0*(?:[0-8]|1[124-9]|2\d|3[01]);|&#x0*(?:[0-8bcef]|1[0-9a-f]);/i;

/** Undefined for what is not well-formed, or could define entities. */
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
