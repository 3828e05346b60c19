import { XMLParser } from 'fast-xml-parser';

/** An element: its attributes under `@name`, its text under `#text`, and a list for each name of a child. */
export interface Element {
  readonly [name: string]: readonly Element[] | string | undefined;
}

const parser = new XMLParser({
  removeNSPrefix: true,
  ignoreAttributes: false,
  attributeNamePrefix: '@',
  // Or the user 007 would become 7.
  parseTagValue: false,
  alwaysCreateTextNode: true,
  // Numeric references, such as &#233;.
  htmlEntities: true,
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

/** Undefined for what is not well-formed, or could define entities. */
export function parseXml(text: string): Element | undefined {
  try {
    return /<!DOCTYPE/i.test(text) ? undefined : parser.parse(text, true);
  } catch {
    return undefined;
  }
}

export function children(parent: Element | undefined, ...path: string[]): Element[] {
  return path.reduce<Element[]>(
    (found, name) => found.flatMap((element) => (Array.isArray(element[name]) ? element[name] : [])),
    parent ? [parent] : [],
  );
}

export function textOf(element: Element | undefined, key = '#text'): string | undefined {
  const value = element?.[key];
  return typeof value === 'string' && value !== '' ? value : undefined;
}
